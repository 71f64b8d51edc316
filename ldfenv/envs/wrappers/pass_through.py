"""Whether a wrapper hands actions down and observations up untouched, told from its source without running it.

The answer is yes only for a plain pattern: each of `METHODS` calls its namesake below exactly once, returns that
call's observation, and does nothing but read the action and the observation. Any other wrapper may be harmless too.
"""

import ast
import inspect
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, MethodType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorWrapper

from ldfenv.envs.wrapping import KNOWN_LIBRARIES, library_of

METHODS = ("reset", "step", "step_async", "step_wait")
HARMLESS_WRAPPERS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "DictInfoToList", "NormalizeReward"),
    *("HumanRendering", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "DataCollector"),
    *("Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
_HARMLESS_BASES = {
    *("Env", "Wrapper", "RewardWrapper", "VectorEnv", "VectorWrapper", "VectorRewardWrapper"),
    *("VecEnv", "VecEnvWrapper"),
}

# These change no array, and return no view of one.
_READING_BUILTINS = {"abs", "float", "int", "len", "max", "min", "print", "repr", "round", "str", "sum"}
_READING_METHODS = {"all", "any", "argmax", "argmin", "clip", "dot", "max", "mean", "min", "std", "sum", "var"}
_COPYING_METHODS = {"copy", "flatten", "item", "tolist"}
_NUMPY_OF_ONE = {*_READING_METHODS, "abs", "array", "copy", "exp", "linalg.norm", "log", "log1p", "sqrt", "square"}
_NUMPY_OF_TWO = {"array_equal", "dot", "maximum", "minimum"}


def passes_through(wrapper: Any) -> bool:
    """True only with proof. For a subclass of one of our envs, the env below it is its base class."""
    if any(name in vars(wrapper) for name in METHODS):
        return False
    harmless = HARMLESS_WRAPPERS | _HARMLESS_BASES
    if not vars(wrapper).get("norm_obs", True):
        harmless.add("VecNormalize")
    methods, helpers = [], []
    for base in type(wrapper).__mro__:
        overridden = [(name, vars(base)[name]) for name in METHODS if name in vars(base)]
        if library_of(base) in KNOWN_LIBRARIES:
            if overridden and base.__name__ not in harmless:
                return False
        elif library_of(base) == "ldfenv":
            if overridden and issubclass(base, gym.Wrapper | VectorWrapper):
                return False
        else:
            methods += overridden
            helpers += [value for name, value in vars(base).items() if name not in (*METHODS, "__init__")]
    if methods and any(_may_step(wrapper, helper) for helper in helpers):
        return False
    return all(_method_passes_through(wrapper, name, function) for name, function in methods)


def _may_step(wrapper: Any, helper: Any) -> bool:
    if not isinstance(helper, FunctionType) or not isinstance(helper := inspect.unwrap(helper), FunctionType):
        return False
    if any(name in METHODS for code in _nested_code(helper.__code__) for name in code.co_names):
        return True
    definition = _definition_of(helper)
    return definition is None or _Method(wrapper, definition, helper).gives_env_away()


def _method_passes_through(wrapper: Any, name: str, function: Any) -> bool:
    definition = _definition_of(function)
    return definition is not None and _Method(wrapper, definition, function).passes_through(name)


def _attributes_with_envs(wrapper: Any) -> set[str]:
    """Those that hold an env, or a method of one."""
    names = {"env", "venv", "envs", "unwrapped"}
    for name, value in vars(wrapper).items():
        owner = type(value.__self__ if isinstance(value, MethodType) else value)
        if hasattr(owner, "reset") and hasattr(owner, "step"):
            names.add(name)
    return names


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _definition_of(function: Any) -> ast.FunctionDef | None:
    """None if it has no source, as at a prompt, or if its file has been edited since it was imported."""
    if not isinstance(function, FunctionType):
        return None
    code = function.__code__
    try:
        module, outlines = _parsed("".join(linecache.getlines(code.co_filename, function.__globals__)))
    except (SyntaxError, ValueError):
        return None
    if _outline(code) not in outlines:
        return None
    definitions = (node for node in ast.walk(module) if isinstance(node, ast.FunctionDef))
    return next((node for node in definitions if _first_line(node) == code.co_firstlineno), None)


def _first_line(definition: ast.FunctionDef) -> int:
    return min([definition.lineno, *(decorator.lineno for decorator in definition.decorator_list)])


@lru_cache(maxsize=8)
def _parsed(source: str) -> tuple[ast.Module, list[tuple[Any, ...]]]:
    """A file's syntax tree, and the outlines of the code that it compiles to."""
    module = ast.parse(source)
    return module, [_outline(code) for code in _nested_code(compile(module, "<source>", "exec", dont_inherit=True))]


def _outline(code: CodeType) -> tuple[Any, ...]:
    return code.co_names, code.co_varnames, set(code.co_positions())


class _Method:
    """The source of one of a wrapper's methods."""

    def __init__(self, wrapper: Any, definition: ast.FunctionDef, function: FunctionType) -> None:
        self._envs = _attributes_with_envs(wrapper)
        # The copy of a dict shares its arrays.
        is_nested = isinstance(getattr(wrapper, "observation_space", None), gym.spaces.Dict)
        self._copying_methods = _COPYING_METHODS - {"copy"} if is_nested else _COPYING_METHODS
        self._definition = definition
        self._nodes = [node for statement in definition.body for node in ast.walk(statement)]
        self._parents = {child: node for node in self._nodes for child in ast.iter_child_nodes(node)}
        self._globals = function.__globals__
        self._locals = {*function.__code__.co_varnames, *function.__code__.co_cellvars, *function.__code__.co_freevars}

    def passes_through(self, name: str) -> bool:
        parameters = [parameter.arg for parameter in self._definition.args.args]
        call = self._only_call_below(name)
        if call is None or parameters[:1] != ["self"] or self.gives_env_away():
            return False
        if name in ("step", "step_async"):
            if call.keywords or [ast.unparse(argument) for argument in call.args] != parameters[1:]:
                return False
            if len(call.args) != 1 or not self._is_only_read(parameters[1], but=call.args):
                return False
        returns = [node for node in self._nodes if isinstance(node, ast.Return)]
        if any(node.lineno < self._parents[call].lineno for node in returns):  # type: ignore[attr-defined]
            return False
        return name == "step_async" or self._returns_observation(name, self._parents[call], returns)

    def _only_call_below(self, name: str) -> ast.Call | None:
        """It must be a statement of the method's own body, so that no branch or loop decides how often it runs."""
        mentions = [node for node in self._nodes if isinstance(node, ast.Attribute) and node.attr in METHODS]
        if len(mentions) != 1 or mentions[0].attr != name:
            return None
        below = ast.unparse(mentions[0].value)
        call = self._parents[mentions[0]]
        if below not in ("self.env", "self.venv") and not below.startswith("super("):
            return None
        if not isinstance(call, ast.Call) or call.func is not mentions[0]:
            return None
        return call if self._parents[call] in self._definition.body else None

    def gives_env_away(self) -> bool:
        """Whether it does more with an env than look up its attributes, as by handing it to a function."""
        for node in self._nodes:
            is_self = isinstance(node, ast.Name) and node.id == "self"
            if not is_self and not (isinstance(node, ast.Attribute) and node.attr in self._envs):
                continue
            match self._parents[node]:
                case ast.Attribute() | ast.Call(func=ast.Name(id="getattr" | "hasattr" | "super")):
                    pass
                case _:
                    return True
        return False

    def _returns_observation(self, name: str, statement: ast.AST, returns: list[ast.Return]) -> bool:
        values = [node.value for node in returns]
        match statement:
            case ast.Return():
                return True
            case ast.Assign(targets=[ast.Tuple(elts=[ast.Name() as target, *_])]):
                handed_up = [value.elts[0] if isinstance(value, ast.Tuple) and value.elts else None for value in values]
                allowed = [target, *handed_up]
            case ast.Assign(targets=[ast.Name() as target]) if name == "reset":
                handed_up = values
                allowed = [target, *handed_up]
            case ast.Assign(targets=[ast.Name() as target]):
                handed_up = values
                allowed = [target, *handed_up, *self._uses_past_the_observation(target.id)]
            case _:
                return False
        if not all(isinstance(value, ast.Name) and value.id == target.id for value in handed_up):
            return False
        return self._is_only_read(target.id, but=allowed)

    def _uses_past_the_observation(self, result: str) -> Iterator[ast.expr]:
        """As in `result[1]`, the reward."""
        for node in self._nodes:
            match node:
                case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=1 | 2 | 3 | 4)) if name == result:
                    yield node.value

    def _is_only_read(self, name: str, but: list[Any]) -> bool:
        uses = [node for node in self._nodes if isinstance(node, ast.Name) and node.id == name and node not in but]
        return all(isinstance(use.ctx, ast.Load) for use in uses) and all(map(self._reads, uses))

    def _reads(self, array: ast.expr) -> bool:
        """Whether the expression around this array neither changes it nor keeps it where it could be changed."""
        match parent := self._parents[array]:
            case ast.BinOp() | ast.UnaryOp() | ast.Compare() | ast.FormattedValue():
                return True
            case ast.AugAssign():
                return array is parent.value
            case ast.Subscript():
                return array is parent.slice or (isinstance(parent.ctx, ast.Load) and self._reads(parent))
            case ast.Assign(targets=[ast.Name() as alias]):
                return alias.id in self._locals and self._is_only_read(alias.id, but=[alias])
            case ast.Attribute(ctx=ast.Load()):
                return parent.attr in {"dtype", "ndim", "shape", "size", *_READING_METHODS, *self._copying_methods}
            case ast.Call() if array in parent.args:
                return self._call_reads(parent, parent.args.index(array))
        return False

    def _call_reads(self, call: ast.Call, place: int) -> bool:
        module, _, function = ast.unparse(call.func).partition(".")
        if module in self._locals or any(keyword.arg in ("copy", None) for keyword in call.keywords):
            return False
        if not function:
            return module in _READING_BUILTINS and module not in self._globals
        inputs = 2 if function in _NUMPY_OF_TWO else 1 if function in _NUMPY_OF_ONE else 0  # the next may be `out`
        return self._globals.get(module) is np and place < inputs
