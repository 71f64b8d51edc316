"""One policy for every system: each user's traits, through one small network, give its corrections."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ldfenv.agents.base import WITH_JOBS, CompiledAgent
from ldfenv.agents.networks.corrections import (
    HIDDEN,
    INPUTS,
    OFFSET,
    OUTPUTS,
    RECENT_WORK,
    SCALE,
    CorrectedRule,
    Network,
)
from ldfenv.agents.networks.tensor_file import check_tensors, read_tensors, write_tensors
from ldfenv.agents.tuning.prices import period_nanoseconds
from ldfenv.agents.tuning.rule_file import max_weight_order, order_agent
from ldfenv.agents.tuning.trials import Trials, warmup_of
from ldfenv.metrics.stability import suite_verdict
from ldfenv.scenarios import Scenario, ScenarioLike, load_scenario
from ldfenv.scenarios.traits import Traits, describe
from ldfenv.support.arrays import FloatArray
from ldfenv.support.seeds import EVOLVING, spawn_seeds
from ldfenv.support.storage.files import PathLike

FIRST, SHIPPED = (Path(__file__).parents[1] / "builtin" / f"generalist@{version}.safetensors" for version in (1, 2))

_FORMAT, _FORMAT_WITH_SORT = 2, 3
_FOR_SORT = "sort."  # begins the names of the second network's tensors
_TRIAL_NANOSECONDS, _FEWEST_PERIODS, _MOST_PERIODS = 3e8, 2_000, 20_000
_CLEAR_GAIN = 0.98  # the sort's deficit in the trial must be below this share of max-weight's
_TRAITS = len(Traits._fields) + 1  # and a constant
_INPUTS = INPUTS["workloads"]
_SUMMARY = 8


class SharedWeights(NamedTuple):
    """What all users share. The `summary` of a user's traits joins them, and the rest reads both."""

    summary: FloatArray
    constants: FloatArray  # the log of the weight, and then each output's constant
    hidden: FloatArray
    bias: FloatArray  # from the traits
    output: FloatArray

    @staticmethod
    def shapes() -> dict[str, tuple[int, ...]]:
        return {
            "summary": (_TRAITS, _SUMMARY),
            "constants": (_TRAITS + _SUMMARY, 1 + len(OUTPUTS)),
            "hidden": (HIDDEN, _INPUTS),
            "bias": (_TRAITS, HIDDEN),
            "output": (len(OUTPUTS), HIDDEN + _INPUTS),
        }

    @classmethod
    def first(cls, rng: np.random.Generator) -> "SharedWeights":
        """Max-weight with offsets of half the requirements, over recent work where there is memory."""
        weights = cls(*(np.zeros(shape) for shape in cls.shapes().values()))
        for layer in (weights.summary, weights.hidden, weights.bias):
            layer += rng.normal(0, 0.3, layer.shape)
        weights.constants[Traits._fields.index("requirement"), 1 + OFFSET] = 0.25
        weights.constants[_TRAITS - 1, 1 + OFFSET] = 0.25
        weights.output[SCALE, HIDDEN + RECENT_WORK] = -1.0
        return weights


class UserDescriptions:
    """A scenario's users as the generalist sees them."""

    def __init__(self, scenario: Scenario) -> None:
        traits, self._unit = describe(scenario)
        self._names = scenario.system.names
        self._requirement = traits.requirement
        centred = traits._replace(
            requirement=2 * traits.requirement - 1,
            first=2 * traits.first - 1.5,
            last=2 * traits.last - 0.5,
            strain=4 * traits.strain,
            spread=2 * traits.spread - 1,
            pressure=10 * traits.pressure,
        )
        # Clipped to about the range that training saw
        self._traits = np.column_stack([*centred, np.ones(scenario.n_users)]).clip(-2.5, 2.5)
        self._observation = "workloads" if scenario.system.work_is_telling else "deficits"

    def agent(self, weights: SharedWeights, order: CompiledAgent) -> CorrectedRule:
        count, n = INPUTS[self._observation], len(self._unit)
        read = np.hstack([self._traits, np.tanh(_product(self._traits, weights.summary))])
        constants = _product(read, weights.constants)
        output = np.empty((n, len(OUTPUTS), HIDDEN + count + 1))
        output[..., :-1], output[..., -1] = weights.output[:, : HIDDEN + count], constants[:, 1:]
        network = Network(
            weight=np.exp(constants[:, 0].clip(-6, 6)),
            unit=self._unit,
            requirement=self._requirement,
            gap=1 / np.maximum(1 - self._requirement, 0.02),
            smoothing=np.array([0.5]),
            hidden=weights.hidden[:, :count],
            bias=_product(self._traits, weights.bias),
            output=output,
        )
        agent = CorrectedRule(order, network, self._observation, "generalist")
        agent.made_for_users = self._names
        return agent


def _product(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    """Not by BLAS, whose rounding depends on a row's place and would tell identical users apart."""
    return (rows[:, :, None] * matrix).sum(axis=1)


def sort_order(scenario: Scenario) -> CompiledAgent:
    """Class by class where a switch costs time, and otherwise user by user."""
    return order_agent("hierarchical-ldf" if describe(scenario)[0].switching[0] else "ldf", scenario)


def save_generalist(
    weights: SharedWeights, about: dict[str, Any], path: PathLike, for_sort: SharedWeights | None = None
) -> None:
    """`weights` correct the deficits for max-weight, and `for_sort` for `sort_order`."""
    tensors = weights._asdict()
    if for_sort is not None:
        tensors |= {_FOR_SORT + name: tensor for name, tensor in for_sort._asdict().items()}
    stored = {name: tensor.astype(np.float32) for name, tensor in tensors.items()}
    write_tensors(path, "generalist", stored, about, _FORMAT if for_sort is None else _FORMAT_WITH_SORT)


def read_generalist(path: PathLike) -> tuple[SharedWeights, SharedWeights | None, dict[str, Any]]:
    """What `save_generalist` was given: the two networks, of which the second may be missing, and `about`."""
    tensors, about = read_tensors(Path(path), "generalist")
    prefixes = ["", _FOR_SORT] if any(name.startswith(_FOR_SORT) for name in tensors) else [""]
    shapes = SharedWeights.shapes()
    check_tensors(path, tensors, {prefix + name: shape for prefix in prefixes for name, shape in shapes.items()})
    networks = [SharedWeights(*(tensors[prefix + name].astype(np.float64) for name in shapes)) for prefix in prefixes]
    return networks[0], networks[1] if len(networks) > 1 else None, about


def generalist(scenario: ScenarioLike, path: PathLike = SHIPPED) -> CorrectedRule:
    """One trained policy for every system without jobs, set up for a scenario.

    One small network, which all users share, reads a user's traits and sets its weight, once. Each period it also reads
    bounded functions of the deficits, and sets a bounded correction for max-weight, as the action of `SafeActions`
    does. So the proof of that covers it, under the same conditions. Where workloads have memory it also scales the
    weight by recent work. Past 1,024 users it sorts by corrected deficit, and no proof applies.

    Where max-weight is only approximate, it can be far behind a plain sort. So a second network corrects the deficits
    for a sort, class by class if switches cost time. The traits do not say which is better, so when the agent is built
    it plays one trial of 2,000 to 20,000 periods with each. It keeps the sort if that is stable and 2% ahead. Where
    max-weight is exact there is no trial.

    The order in which users are listed changes no weight or correction. It can still break ties, and change the
    sampling error of simulated payoffs, of some traits and of that trial.

    It was trained by evolution strategies on 1,600 generated systems and no built-in one, in one run of seed 0 with no
    selection. Its two networks of 620 numbers took an hour of one core, and 970 million periods.

    Arguments:
        scenario: A built-in name, "generated:SEED", the path of a scenario file, or a `Scenario`.
        path: Its file: by default the one that ships, or else one that training/generalist.py wrote.

    Returns:
        An agent.

    Raises:
        InputError: For a system with jobs, or a file that holds no generalist.
    """
    from ldfenv.analysis.solvers.insertion import MAX_SEARCH_USERS

    loaded = load_scenario(scenario)
    loaded.system.refuse_jobs("the generalist", WITH_JOBS)
    weights, for_sort, about = read_generalist(path)
    order = max_weight_order(loaded)
    if order == "approx-max-weight" and loaded.n_users > MAX_SEARCH_USERS:
        order = "ldf"
    users = UserDescriptions(loaded)
    agent = users.agent(weights, order_agent(order, loaded))
    if for_sort is not None and order != "max-weight":  # exact max-weight keeps its proof
        agent = _better_of(loaded, agent, users.agent(for_sort, sort_order(loaded)))
    agent.training_steps = about.get("steps")
    return agent


def _better_of(scenario: Scenario, usual: CorrectedRule, sorting: CorrectedRule) -> CorrectedRule:
    """By one short trial. Nothing in a system's traits says how far approximate max-weight is from the best."""
    affordable = _TRIAL_NANOSECONDS / period_nanoseconds(scenario, usual.order)
    periods = int(np.clip(affordable, _FEWEST_PERIODS, _MOST_PERIODS))
    [seed] = spawn_seeds(0, 1, EVOLVING, 3)
    (of_usual, _), (of_sort, run) = Trials(scenario).runs([usual, sorting], seed, periods)
    counted = periods - warmup_of(periods)
    verdict = suite_verdict(run.positive_deficits[None], counted, scenario.system, scenario.requirements)
    chosen = sorting if verdict == "stable" and of_sort.deficit < _CLEAR_GAIN * of_usual.deficit else usual
    chosen.knows = usual.knows
    return chosen
