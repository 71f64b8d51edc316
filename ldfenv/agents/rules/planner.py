"""For jobs: an index of each user's deficit and its job's prospects, and a planner that builds on it."""

import copy
from typing import NamedTuple, Self

from ldfenv.agents.base import PAYOFFS, CompiledAgent, knowledge
from ldfenv.analysis.jobs.outlook import outlook_of, ranked_by_oldest_jobs, ranks_next_jobs
from ldfenv.analysis.jobs.ranking import INDEX_TERMS, PLAN_TERMS, UNTUNED_PLAN, JobTerms, Ranker, ranker
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.simulator.channels import DEFICITS, JOB_CHANNELS
from ldfenv.simulator.state import sight_in
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined
from ldfenv.support.errors import InputError, check_choice, finite_array

_RANGES = {
    "reversion": (0.0, 1.0),
    "price": (0.0, 1e9),
    "margin": (0.01, 100.0),
    "plan_bonus": (-1e9, 1e9),
    "deadline_power": (-1e7, 1e7),
}
_POWERS = (-8.0, 8.0)


def for_first_version(scenario: Scenario) -> Scenario:
    """Rules for jobs that are built for this act as their version 1 does, which differs only without preemption."""
    return Scenario(ranked_by_oldest_jobs(scenario.system), scenario.requirements, scenario.name, scenario.description)


class ByRanker(NamedTuple):
    ranker: Ranker

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        self.ranker.rank(state, sight_in(state, len(priority)), priority)


class JobIndex(CompiledAgent):
    """Largest index first: the deficit, times powers of what is known of the user's job.

    A job's need is the time that it is expected to take still, and its chance is that of finishing if it goes first. A
    job that cannot finish goes after all that can.

    For unknown work, both follow from the workload's long-run law and the work done so far. Times are in periods. The
    price that is taken off the deficit is `price` times the users' mean deficit, times need over chance.

    Arguments:
        scenario: One with jobs: a name, a path or a `Scenario`.
        **terms: Numbers, each 0 by default. `chance_power`, `need_power`, `time_power`, `slack_power`, `speed_power`
            and `waiting_power` are the powers of the chance, the need, the time left, 1 plus the slack, the speed and
            the jobs waiting. `price` lowers the deficit for the time that the job would take. `reversion`, from 0 to 1,
            is how far the speed is expected to return to its mean.
    """

    observation = "jobs"
    knows = knowledge((DEFICITS, *JOB_CHANNELS), PAYOFFS)
    _name, _plans, _untuned = "index", False, JobTerms()

    def __init__(self, scenario: ScenarioLike, **terms: float) -> None:
        loaded = load_scenario(scenario)
        if not loaded.system.jobs:
            raise InputError(f"the {self._name} is for jobs, and no user of {loaded.name} has timing of its own")
        self._system = loaded.system
        self.observation = outlook_of(loaded.system).observation
        on_cores = loaded.system.jobs.neighbours is None
        self.term_names = INDEX_TERMS + PLAN_TERMS if self._plans and on_cores else INDEX_TERMS
        self.terms = self._untuned._replace(**self._checked(terms))
        self.made_for_users = loaded.system.names
        self.rule(loaded.n_users)  # refuses now a system that is too large
        super().__init__("max-weight" if self._plans else self._name, loaded.n_users)

    def _checked(self, terms: dict[str, float]) -> dict[str, float]:
        for key, value in terms.items():
            check_choice(f"term of this {self._name}", key, self.term_names)
            least, most = _RANGES.get(key, _POWERS)
            if (number := finite_array(key, value)).ndim or not least <= number <= most:
                raise InputError(f"{key} must be a number between {least:g} and {most:g}; got {value!r:.60}")
        return terms

    @property
    def ranks_next_jobs(self) -> bool:
        """Whether it looks past running jobs, as it must without preemption. Its file then says so."""
        return ranks_next_jobs(self._system)

    def with_terms(self, **terms: float) -> Self:
        changed = copy.copy(self)
        changed.terms = self.terms._replace(**self._checked(terms))
        changed.reset()
        return changed

    def rule(self, n_users: int) -> ByRanker:
        return ByRanker(ranker(self._system, self.terms, plans=self._plans))


class Planner(JobIndex):
    """Max-weight for jobs: the set that can all finish with the greatest sum of deficit times chance.

    Untuned, it serves that set by earliest deadline, and then the rest by deficit times chance over need. The set is
    exact among up to 10 jobs on a resource. On links it is a set with no conflict, which a local search finds.

    With a `price`, a job's value is less that price for its need. Among more than 10 jobs, it sheds the one with the
    least value for its need whenever one would be late, after Moore and Hodgson. Several cores count as one that is as
    fast as all together.

    Arguments:
        scenario: One with jobs: a name, a path or a `Scenario`.
        **terms: Those of `JobIndex`, and on cores three more. `margin` multiplies each need in the plan. A job in the
            set gains `plan_bonus` in the logarithm of its index, and `deadline_power` as a further power of its time
            left. By default `chance_power` is 1, `need_power` is -1 and `margin` is 1, and the last two put the set
            first, by earliest deadline.
    """

    _name, _plans, _untuned = "planner", True, UNTUNED_PLAN
