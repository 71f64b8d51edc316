"""A key that is added to a resource, a user or a task cannot be ignored."""

import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.systems import Constant, Resource, ResourceSystem, Task, User

WORK = Constant(value=4)


class HotResource(Resource):
    heat: float = 0.0


class HotUser(User):
    heat: float = 0.0


class HotTask(Task):
    heat: float = 0.0


def system_with(part, cores=1, **heat):
    task = (HotTask(name="t", workload=WORK, **heat) if part == "Task" else Task(name="t", workload=WORK),)
    user = HotUser(name="a", tasks=task, **heat) if part == "User" else User(name="a", tasks=task)
    resource = HotResource(cores=cores, **heat) if part == "Resource" else Resource(cores=cores)
    return ResourceSystem(10, [user, User(name="b", workload=WORK)], [resource])


@pytest.mark.parametrize("part", ["Resource", "User", "Task"])
def test_it_enters_the_fingerprint_only_where_it_is_set(part):
    plain, cold, warm, hot = system_with(None), *(system_with(part, heat=heat) for heat in (0, 1, 2))
    assert plain.fingerprint == cold.fingerprint
    assert len({plain.fingerprint, warm.fingerprint, hot.fingerprint}) == 3
    assert (len(cold.twins()), len(hot.twins())) == (1, 1 if part == "Resource" else 2)


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("part", ["Resource", "User", "Task"])
def test_no_allocator_runs_a_system_whose_key_it_does_not_know(part, cores, tmp_path):
    scenario = ldfenv.Scenario(system_with(part, cores, heat=1), [0.5, 0.5])
    for use in (lambda: ldfenv.evaluate(scenario, "ldf"), lambda: ldfenv.analyze(scenario).load):
        with pytest.raises(InputError, match=rf"{part}\.heat cannot be simulated"):
            use()
    with pytest.raises(InputError, match="cannot be saved"):
        ldfenv.save_scenario(scenario, tmp_path / "s.toml")
