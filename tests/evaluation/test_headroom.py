import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError
from ldfenv.agents.shipped import rule_path
from ldfenv.cli import app
from ldfenv.evaluation import headrooms
from ldfenv.systems import (
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    Markov,
    Pareto,
    Resource,
    ResourceSystem,
    Samples,
    Task,
    Uniform,
    User,
)
from tests.builders import one_core, own_function, ring, two_users
from tests.jobs.builders import scenario_of

LOOPS = {"workload": 2, "interval": 5}, {"workload": 4, "interval": 7}
ANEW = """
import ldfenv
seen = []
def build(scenario):
    seen.append(scenario.system.mean_work()[1][0])
    return ldfenv.agents.LDF()
"""
IDLE = one_core([Gamma(shape=3, scale=0.01)] * 2, [0.999, 0.99])


def assert_finds(room, truth):
    assert room.low <= truth <= room.high <= 1.02 * room.low
    assert float(room) == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(("requirement", "truth"), [(0.99, 0.9955), (0.999, 0.7656)])
def test_one_users_headroom_is_the_period_over_a_quantile(requirement, truth):
    assert_finds(ldfenv.headroom(one_core([Gamma(shape=4, scale=1)], [requirement]), "ldf"), truth)


def test_edf_fills_the_core():
    assert_finds(ldfenv.headroom(scenario_of(*LOOPS, requirement=1), "edf"), 35 / 34)


def test_two_users_who_share_their_failures():
    """One of them fails where their sum, which is Gamma(100), passes the period. So that may happen 2% of the time."""
    scenario = one_core([Gamma(shape=50, scale=0.001)] * 2, [0.99, 0.99])
    assert_finds(ldfenv.headroom(scenario, "ldf"), 10 / stats.gamma(100, scale=0.001).ppf(0.98))


@pytest.mark.slow
def test_a_long_deadline_does_not_pass_for_room():
    scenario = scenario_of({"interval": 2, "deadline": 200, "workload": 1}, requirement=0.99)
    assert_finds(ldfenv.headroom(scenario, "edf"), 2)


@pytest.mark.slow
def test_on_control_edf_carries_little_less_than_the_planner_for_under_20_evaluations(monkeypatch):
    played = []

    def counted(*arguments, periods, warmup, **options):
        played.append(periods + warmup)
        return ldfenv.evaluate(*arguments, periods=periods, warmup=warmup, **options)

    monkeypatch.setattr(headrooms, "evaluate", counted)
    assert float(ldfenv.headroom("Control", "edf")) == pytest.approx(0.96, abs=0.01)
    assert sum(played) < 20 * 100_000


@pytest.mark.filterwarnings("ignore:.*wraps round")
@pytest.mark.parametrize(
    "law",
    [
        Gamma(shape=2, scale=1),
        Exponential(rate=0.5),
        Geometric(success=0.3),
        Geometric(success=1),
        Constant(value=2),
        Uniform(low=1, high=4),
        Lognormal(mu=0.5, sigma=0.6),
        Pareto(shape=3, scale=1),
        Discrete(values=[1, 5], probabilities=[0.7, 0.3]),
        Samples(values=np.arange(9), order="recorded"),
        Markov(transitions=[[0.5, 0.5], [0.2, 0.8]], states=[Constant(value=1), Exponential(mean=3)]),
        stats.weibull_min(2, scale=3),
        stats.poisson(3),
    ],
    ids=lambda law: type(law).__name__,
)
def test_more_work_is_the_same_as_slower_cores(law):
    system = one_core([law, Constant(value=1)]).system
    more = ldfenv.Scenario(system.with_work_times(2.7), [0.5, 0.5])
    slower = one_core([law, Constant(value=1)], speed=1 / 2.7)
    found, expected = (ldfenv.evaluate(each, "static", periods=10_000, seeds=4) for each in (more, slower))
    assert found.failure_rate.value == pytest.approx(expected.failure_rate.value, abs=0.01)
    assert more.system.mean_work()[1] == pytest.approx(2.7 * system.mean_work()[1])


def test_a_name_is_built_anew_and_an_object_is_run_as_it_is(write, monkeypatch):
    monkeypatch.chdir(write("anew.py", ANEW).parent)
    scenario = one_core([Constant(value=4)], [0.9])
    by_name = ldfenv.headroom(scenario, "anew:build", periods=1_000, seeds=4)
    import anew

    assert sorted(set(anew.seen)) == pytest.approx([4 * multiple for multiple in by_name.results])
    for agent in (lambda deficits: [0], [ldfenv.agents.LDF(), "ldf"]):
        assert_finds(ldfenv.headroom(scenario, agent, periods=1_000, seeds=4), 2.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_shipped_rules_and_policies_and_files_keep_their_numbers(monkeypatch):
    monkeypatch.setattr("ldfenv.agents.shipped.tune", None)
    packing, plan = ldfenv.load_scenario("Packing"), {"periods": 5_000, "seeds": 8}
    renamed, file = ldfenv.Scenario(packing.system, packing.requirements, "Mine"), rule_path("tuned-ldf", "Packing")
    by_name, by_file, policy = (ldfenv.headroom(renamed, agent, **plan) for agent in ("tuned-ldf", file, "ppo"))
    assert (by_name.low, by_name.high) == (by_file.low, by_file.high)
    assert min(by_name.low, policy.low) >= 1  # both are stable on Packing
    with pytest.raises(InputError, match="--transfer"):
        ldfenv.headroom(ldfenv.Scenario(packing.system.with_work_times(0.9), packing.requirements), file)


@pytest.mark.parametrize("scenario", [ring(), two_users(), own_function(), one_core([Constant(value=0)])])
def test_a_system_with_no_work_is_refused(scenario):
    for ask in (lambda: ldfenv.headroom(scenario, "ldf"), lambda: ldfenv.compare(scenario, ["ldf"], headroom=True)):
        with pytest.raises(InputError, match="multiplies work"):
            ask()


@pytest.mark.parametrize(("requirement", "value", "said"), [(0, math.inf, "unlimited"), (2, 0, "however little")])
def test_it_may_be_unlimited_or_nothing(requirement, value, said):
    room = ldfenv.headroom(one_core([Constant(value=1)], [requirement]), "ldf")
    assert (float(room), said in " ".join(str(room).split())) == (value, True)
    json.dumps(room.to_dict(), allow_nan=False)
    assert room.plot().axes


def test_an_interval_that_stays_wide_says_why():
    with pytest.warns(UserWarning, match="over 2% wide"):
        room = ldfenv.headroom(one_core([Gamma(shape=4, scale=1)], [0.9999]), "ldf", periods=1_000)
    assert (room.low, math.isnan(float(room))) == (0, True)
    assert "too few failures are allowed" in room.notes[0]


def test_only_a_narrow_interval_round_1_is_said_to_be_at_its_limit():
    said = [str(headrooms.Headroom(IDLE, "ldf", low, 1.005, {})) for low in (0.995, 0.5)]
    assert ["at its limit" in " ".join(text.split()) for text in said] == [True, False]


def test_a_requirement_of_1_on_work_that_varies_has_a_caveat():
    with pytest.warns(UserWarning, match="Longer runs may meet greater workloads"):
        room = ldfenv.headroom(one_core([Uniform(low=1, high=5)], [1]), "ldf", periods=1_000)
    assert float(room) == pytest.approx(2, rel=0.01)


def test_work_that_leaves_the_range_of_a_law_is_refused_by_name():
    with pytest.raises(InputError, match="another unit of time"):
        ldfenv.headroom(one_core([Constant(value=1), Constant(value=1e15)], [0.4, 0]), "static", periods=1_000)


@pytest.mark.slow
def test_the_command_adds_it_to_every_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ldfenv.save_scenario(scenario_of(*LOOPS, requirement=1), "s.toml")
    line = "compare s.toml --agent edf --agent rate-monotonic --headroom --periods 5000 --no-frontier"
    done = CliRunner().invoke(app, f"{line} --out o.json --csv o.csv --report o.html --plot o.png".split())
    assert "edf has the most headroom: it carries 1.03" in done.stdout
    rooms = json.loads((tmp_path / "o.json").read_text())["headrooms"]
    # By rates, the slow job and two fast ones must fit in 7, or else it and one in 5.
    assert rooms["rate-monotonic"]["low"] <= 7 / 8 <= rooms["rate-monotonic"]["high"]
    assert f",headroom,,{rooms['edf']['value']}," in (tmp_path / "o.csv").read_text()
    assert "Custom: Headroom" in (tmp_path / "o.html").read_text()


def test_it_gives_frames():
    found = ldfenv.compare(one_core([Constant(value=4)], [0.9]), ["ldf"], headroom=True, periods=1_000)
    assert found.to_frame()["headroom"]["ldf"] == pytest.approx(2.5, rel=0.01)
    frame = found.headrooms["ldf"].to_frame()
    assert ((frame["verdict"] == "stable") == (frame.index <= 2.5)).all()


def test_analyze_says_how_busy_each_resource_is():
    tasks = [
        Task(name="a", workload=Constant(value=3)),
        Task(name="b", workload=Gamma(shape=2, scale=1), resource="io"),
    ]
    resources = [Resource(speeds=[2, 1]), Resource(name="io")]
    scenario = ldfenv.Scenario(ResourceSystem(10, [User(name="u", tasks=tasks)], resources), [0.5])
    assert ldfenv.analyze(scenario).busy == pytest.approx({"cpu": 0.1, "io": 0.2})
    jobs = scenario_of({"interval": 4, "probability": 0.5, "speed": 2, "workload": 4}, {"interval": 2, "workload": 1})
    assert ldfenv.analyze(jobs).busy == pytest.approx({"cpu": 0.75})
    assert ldfenv.analyze(ring()).busy == {}


@pytest.mark.slow
def test_where_the_load_tells_nothing_the_analysis_and_the_sweep_say_so_and_give_the_headroom(tmp_path):
    ldfenv.save_scenario(IDLE, path := tmp_path / "idle.toml")
    for line in (f"analyze {path}", f"compare {path} --agent ldf --sweep --periods 20000"):
        said = " ".join(CliRunner().invoke(app, line.split()).stdout.split())
        assert "The load tells nothing here" in said
        assert "The headroom of ldf on Custom is 7" in said
    assert not ldfenv.compare(IDLE, ["ldf"], sweep=True, periods=100).headrooms
    assert "--headroom" in ldfenv.sweep_loads(IDLE, "ldf", loads=[0.5], resolution=None, periods=10).notes[-1]
    assert ldfenv.analyze(IDLE).busy == pytest.approx({"cpu": 0.006})
    assert all(ldfenv.analyze(name).load_is_telling for name in ("SingleResource", "Wireless", "Offsets"))
