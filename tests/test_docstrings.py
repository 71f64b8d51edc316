"""What is exported explains itself in `help()`, with no page open."""

import doctest
import importlib
import inspect
import re

import pydantic
import pytest

import ldfenv

PACKAGES = "agents agents.compiled analysis benchmark envs evaluation fitting learning live scenarios systems traces"
MODULES = [ldfenv, *(importlib.import_module(f"ldfenv.{name}") for name in PACKAGES.split())]
EVERYTHING = {name: getattr(module, name) for module in MODULES for name in module.__all__}
EVERYTHING = {name: getattr(each, "py_func", each) for name, each in EVERYTHING.items()}
EXPORTED = {name: each for name, each in EVERYTHING.items() if inspect.isclass(each) or inspect.isfunction(each)}
MAIN = ["Scenario", "Scheduler", "SchedulingEnv", "analyze", "compare", "evaluate", "fit", "headroom", "record", "tune"]


def arguments_of(thing):
    if inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel):
        return set(thing.model_fields) - {"distribution"}  # which only tells the laws apart in a file
    if inspect.isclass(thing) and (issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)):
        return set()
    return set(inspect.signature(thing).parameters) - {"unknown"}  # which only serves to refuse them


def entries_under(heading, docstring):
    """The names that begin the entries of a section, as in "low, high: The ends."."""
    section = re.search(rf"^{heading}:\n((?:    .*\n?)+)", docstring, re.M)
    heads = re.findall(r"^    ([\w*][\w*, ]*): \S", section[1], re.M) if section else []
    return {name.strip(" *") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", EXPORTED)
def test_it_says_what_it_is_for_and_explains_just_the_arguments_that_it_has(name):
    thing = EXPORTED[name]
    docstring = inspect.cleandoc(thing.__doc__ or "")
    assert len(docstring.partition("\n")[0].split()) >= 3
    arguments, explained = arguments_of(thing), entries_under("Arguments", docstring)
    assert arguments - explained - entries_under("Attributes", docstring) == set()
    assert explained - arguments == set()
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert "\nReturns:\n" in docstring


def test_the_main_ones_have_examples_and_say_what_they_raise():
    assert [name for name in MAIN if "Raises:" not in EXPORTED[name].__doc__] == []
    assert [name for name in MAIN if ">>>" not in EXPORTED[name].__doc__] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, thing in EXPORTED.items() if ">>>" in (thing.__doc__ or "")])
def test_its_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(EXPORTED[name].__doc__, {"ldfenv": ldfenv}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
