import codecs

import numpy as np
import pytest

import ldfenv
from ldfenv import InputError, load_scenario
from ldfenv.systems import Gamma
from tests.builders import one_core

PLANT = """period = 10
[[resources]]
name = "cpu"
cores = 2
[[resources]]
name = "link"
[[users]]
name = "café"
requirement = 0.9
workload = { distribution = "gamma", shape = 4, scale = 0.5 }
[[users]]
name = "video"
requirement = 1.2
payoff = "sum"
tasks = [
  { name = "base", resource = "cpu", value = 1.0, workload = { distribution = "constant", value = 3 } },
  { name = "send", resource = "link", value = 0.5, after = ["base"], workload = {distribution="geometric",success=0.6}},
]
"""
TABLE = """system = "table"
users = [{ name = "a", requirement = 0.1 }, { name = "b", requirement = 0.5 }]
[[priorities]]
order = ["a", "b"]
outcomes = [{ payoffs = [1, 0] }]
[[priorities]]
order = ["b", "a"]
outcomes = [{ probability = 0.5, payoffs = [0, 1] }, { probability = 0.5, payoffs = [0, 2], failures = ["b"] }]
"""
LINKS = """system = "links"
users = [{ name = "up", requirement = 0.1, conflicts = ["down"] }, { name = "down", requirement = 0.1 }]
"""


def test_a_file_gives_the_payoffs_that_it_describes(write):
    result = ldfenv.evaluate(write("plant.toml", PLANT), "ldf")
    assert result.achieved.value == pytest.approx([1, 1 + 0.5 * (1 - 0.4**7)], abs=2e-4)


def test_table_and_link_files_give_the_payoffs_that_they_describe(write):
    result = ldfenv.evaluate(write("table.toml", TABLE), ldfenv.agents.Static([1, 0]))
    assert result.achieved.value == pytest.approx([0, 1.5], abs=0.003)
    assert result.failure_rate.value == pytest.approx([0.5, 0.5], abs=0.003)
    assert ldfenv.evaluate(write("links.toml", LINKS), ldfenv.agents.Static([1, 0])).achieved.value.tolist() == [0, 1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_form_and_line_ending_gives_the_same_scenario(write, encoding):
    text = PLANT.replace("video", "视频 видео")
    saved = load_scenario(write("saved.toml", text.replace("\n", "\r\n").encode(encoding)))
    assert saved.system.names == ("café", "视频 видео")
    assert saved.fingerprint == load_scenario(write("plant.toml", PLANT)).fingerprint


def test_a_code_page_is_never_guessed_in_silence(write):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load_scenario(write("west.toml", PLANT.encode("cp1252"))).system.names[0] == "café"
    russian = PLANT.replace("café", "звук").encode("cp1251")
    with pytest.raises(InputError, match='encoding = "cp1251"'):
        load_scenario(write("east.toml", russian))
    assert load_scenario(write("east.toml", b'encoding = "cp1251"\n' + russian)).system.names[0] == "звук"


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (
            PLANT,
            'resource = "link"',
            'resource = "lnk"',
            'user "video", task "send": resource "lnk" is not defined. Did you mean "link"?',
        ),
        (
            PLANT,
            "requirement = 0.9",
            "requirment = 0.9",
            'user "café": unknown key "requirment". Did you mean "requirement"?',
        ),
        (PLANT, "shape = 4", "shap = 4", 'workload: unknown key "shap". Did you mean "shape"?'),
        (PLANT, "cores = 2", "core = 2", 'resource "cpu": unknown key "core". Did you mean "cores"?'),
        (PLANT, '"gamma"', '"gama"', 'unknown distribution "gama". Did you mean "gamma"?'),
        (PLANT, '"sum"', '"summ"', 'Did you mean "sum"?'),
        (PLANT, "value = 1.0,", 'after = ["send"],', "cycle: base -> send -> base"),
        (PLANT, 'after = ["base"]', 'after = ["bse"]', 'Did you mean "base"?'),
        (PLANT, 'name = "video"', 'name = "café"', 'user name "café" is repeated'),
        (PLANT, 'name = "send"', 'name = "base"', 'task name "base" is repeated'),
        (PLANT, 'name = "link"', 'name = "cpu"', 'resource name "cpu" is repeated'),
        (PLANT, "value = 3", "value = -3", 'task "base", workload, value: must be greater than or equal to 0'),
        (PLANT, "scale = 0.5", "scale = nan", "scale: must be"),
        (PLANT, "cores = 2", "cores = 1000000000", "must be less than or equal to 10000"),
        (PLANT, "cores = 2", "cores = true", "cores: must be a valid integer"),
        (PLANT, "cores = 2", "cores = 2\nspeeds = [1]", "not both"),
        (PLANT, 'payoff = "sum"', "", 'counts only with payoff = "sum"'),
        (PLANT, "period = 10", "", '"period" is missing'),
        (PLANT, "period = 10", "format = 2\nnovelty = 1", "format 2 is newer"),
        (PLANT, "0.9", "0,9", "Write decimals with a point"),
        (
            PLANT,
            '"gamma", shape = 4, scale = 0.5',
            '"discrete", values = [1, 2], probabilities = [0.5, 0.4]',
            "add up to 0.9",
        ),
        (
            TABLE,
            "probability = 0.5, payoffs = [0, 1]",
            "probability = 0.4, payoffs = [0, 1]",
            "priority b, a: the probabilities",
        ),
        (TABLE, 'order = ["b", "a"]', 'order = ["a", "b"]', "is repeated"),
        (TABLE, "payoffs = [1, 0]", "payoffs = [1]", "length 2"),
        (TABLE, '"table"', '"tabel"', 'Did you mean "table"?'),
        (LINKS, '["down"]', '["dwon"]', 'Did you mean "down"?'),
        (LINKS, '["down"]', '["up"]', "cannot conflict with itself"),
    ],
)
def test_a_mistake_is_named_by_file_place_and_cause(write, text, old, new, message):
    with pytest.raises(InputError) as error:
        load_scenario(path := write("plant.toml", text.replace(old, new)))
    assert str(error.value).startswith(f"{path}: ")
    assert message in str(error.value)


@pytest.mark.parametrize(
    "content", [b"", b"PK\x03\x04", bytes(range(256)), codecs.BOM_UTF16_LE + b"a", b"users = 3", b"a = " + b"[" * 9000]
)
def test_what_is_no_scenario_is_refused_by_name(write, content):
    with pytest.raises(InputError, match=r"junk\.toml"):
        load_scenario(write("junk.toml", content))


def test_an_unknown_scenario_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "Packing"'):
        load_scenario("Paking")


def test_the_fingerprint_follows_dynamics_and_requirements():
    variants = [
        one_core([Gamma(shape=k, scale=1)] * 2, q)
        for k, q in [(2, [0.5, 0.5]), (2, [0.5, 0.5]), (3, [0.5, 0.5]), (2, [0.5, 0.6])]
    ]
    assert [v.fingerprint == variants[0].fingerprint for v in variants] == [True, True, False, False]


def test_at_load_scales_all_requirements_alike():
    assert load_scenario("SingleResource").at_load(0.98).requirements == pytest.approx(
        np.array([0.8, 0.6, 0.4]) * 0.98 / 0.92839, rel=1e-5
    )


@pytest.mark.parametrize("load", [0, -1, float("nan"), "high", [1, 2]])
def test_a_bad_load_is_refused(load):
    with pytest.raises(InputError, match="load"):
        load_scenario("Wireless").at_load(load)


def test_a_thousand_users_load_and_run_under_ldf(write):
    user = '[[users]]\nname = "u{}"\nrequirement = 0.4\nworkload = {{ distribution = "constant", value = 2 }}\n'
    path = write("big.toml", "period = 10\n[[resources]]\ncores = 100\n" + "".join(map(user.format, range(1000))))
    assert ldfenv.evaluate(path, "ldf", periods=100, seeds=1).achieved.value.tolist() == [0.5] * 1000
