import numpy as np
import pytest

import ldfenv
from ldfenv import InputError, Scheduler
from ldfenv.agents.networks.tensor_file import open_tensors, write_tensors
from tests.builders import ROOT

NEEDS = [0.7, 0.6, 0.5]


def run(scheduler, periods):
    """In a world where the first two users finish, and the last only in every third period."""
    priorities = []
    for _ in range(periods):
        priorities.append(priority := scheduler.priority())
        payoffs = np.ones(len(priority))
        payoffs[priority[2:]] = scheduler.period % 3 == 0
        scheduler.report(payoffs, 1 + (priority + scheduler.period) % 4)
    return np.array(priorities).tolist()


@pytest.mark.parametrize("pending", [False, True])
@pytest.mark.parametrize(
    ("system", "agent"),
    [(NEEDS, "online-max-weight"), (NEEDS, "dbp:2,4"), (NEEDS, "random"), (NEEDS, "round-robin"), ("Video", "ppo")],
)
def test_a_restored_scheduler_goes_on_as_one_that_never_stopped(system, agent, pending, tmp_path):
    whole, first = Scheduler(system, agent, seed=1), Scheduler(system, agent, seed=1)
    expected = run(whole, 201)
    run(first, 101)
    if pending:
        first.priority()
    first.save(path := tmp_path / "state")
    second = Scheduler(system, agent, seed=99).restore(path)
    assert run(second, 100) == expected[101:]
    assert (second.deficits == whole.deficits).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["TwoClass", "Interference", "Conference"])
@pytest.mark.parametrize("deficits", ["truncated", "signed"])
def test_whatever_online_max_weight_has_learned_passes_the_checks_of_a_file(name, deficits, tmp_path):
    env = ldfenv.envs.SchedulingEnv(name)
    env.reset(seed=0)
    scheduler = Scheduler(name, "online-max-weight", deficits=deficits)
    for period in range(3000):
        if period % 100 < 2:
            scheduler.save(tmp_path / "state")
            assert scheduler.restore(tmp_path / "state").period == period
        info = env.step(scheduler.priority())[4]
        scheduler.report(info["payoff"], failures=info["failure"])


def test_a_file_of_format_1_opens():
    """Saved after the one report of [1, 0, 0]."""
    scheduler = Scheduler(NEEDS, "online-max-weight").restore(ROOT / "tests/live/format_1.safetensors")
    assert (scheduler.period, scheduler.deficits.tolist()) == (1, [0, 0.6, 0.5])


def test_a_new_agent_takes_over_the_deficits_with_a_warning(tmp_path):
    old = Scheduler(NEEDS, "online-max-weight", start=[9, 50, 30])
    run(old, 5)
    old.save(path := tmp_path / "state")
    with pytest.warns(UserWarning, match="another agent .online-max-weight"):
        new = Scheduler(NEEDS, "ldf").restore(path)
    assert ((new.deficits == old.deficits).all(), new.period, new.priority().tolist()) == (True, 5, [1, 2, 0])


def test_it_warns_that_a_python_agents_own_memory_is_not_saved(tmp_path):
    class Remembering:
        def reset(self):
            self.order = [0, 1, 2]

        def act(self, _):
            self.order.reverse()
            return self.order

    with pytest.warns(UserWarning, match="not saved"):
        Scheduler(NEEDS, Remembering()).save(tmp_path / "state")


def test_a_model_under_wrappers_goes_on_from_the_restored_deficits(tmp_path):
    Scheduler(NEEDS, model := ldfenv.Trained(lambda x: x, action="scores"), start=[1, 3, 2]).save(tmp_path / "state")
    scheduler = Scheduler(NEEDS, model, start=[9, 5, 0])
    run(scheduler, 2)
    assert scheduler.restore(tmp_path / "state").priority().tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"scenario": [0.7, 0.6]}, "the users"),
        ({"scenario": [0.7, 0.6, 0.4]}, "the requirements"),
        ({"deficits": "signed"}, "the deficits"),
    ],
)
def test_the_file_of_other_users_is_refused(other, words, tmp_path):
    Scheduler(**{"scenario": NEEDS} | other).save(tmp_path / "state")
    with pytest.raises(InputError, match=f"saved with {words}"):
        Scheduler(NEEDS).restore(tmp_path / "state")


@pytest.mark.parametrize(
    ("agent", "name", "change"),
    [
        ("online-max-weight", "memory", lambda x: np.where(x == 2, 1e6, x)),  # a place in the priority
        ("online-max-weight", "memory", lambda x: -x),
        ("dbp:2,4", "memory", lambda x: x + 1000),
        ("ldf", "deficits", lambda x: x * np.nan),
        ("ldf", "deficits", lambda x: x - 1e12),
        ("ldf", "deficits", lambda x: x[:2]),
        ("ldf", "since_failure", lambda x: x.astype(np.float32)),
        ("ldf", "priority", lambda x: x * 7),
    ],
)
def test_a_file_with_a_good_checksum_and_bad_contents_changes_nothing(agent, name, change, tmp_path):
    scheduler, twin = Scheduler(NEEDS, agent), Scheduler(NEEDS, agent)
    run(scheduler, 9), run(twin, 9)
    scheduler.priority()
    scheduler.save(path := tmp_path / "state")
    tensors, header = open_tensors(path, "scheduler")
    write_tensors(path, "scheduler", tensors | {name: change(tensors[name])}, header["about"], 1)
    with pytest.raises(InputError, match=f'damaged: its "{name}"'):
        scheduler.restore(path)
    assert run(scheduler, 30) == run(twin, 30)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    Scheduler(NEEDS).save(path := tmp_path / "state")
    tensors, header = open_tensors(path, "scheduler")
    path.write_bytes(path.read_bytes()[:-1] + b"\x01")
    with pytest.raises(InputError, match="checksum"):
        Scheduler(NEEDS).restore(path)
    write_tensors(path, "scheduler", tensors, header["about"], 3)
    with pytest.raises(InputError, match="format"):
        Scheduler(NEEDS).restore(path)
