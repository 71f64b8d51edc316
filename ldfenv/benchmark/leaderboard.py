"""From result files to rankings. docs/reference/benchmark.md gives the rules."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.benchmark.learning_board import LearningBoard, learning_board
from ldfenv.benchmark.learning_rules import TRACK_SCENARIOS
from ldfenv.benchmark.ranks import MAX_SCORE, shared_ranks
from ldfenv.benchmark.results import Entry, Result, TrainingRun, read_result
from ldfenv.benchmark.suite import OPTIMA, SUITE, SUITES, Suite, Track, reference
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.scenarios import load_scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.shown import Plotted
from ldfenv.support.errors import InputError, whole_number
from ldfenv.support.storage.files import PathLike

MAX_ENTRIES = 500
_RESAMPLES = 2_000
_FLOOR = 0.001  # suite 1 adds it to both sides of a score's ratio, since repeat failures can be 0


@dataclass(frozen=True)
class Standing:
    """An agent on one scenario and track. `figure` is what the track ranks by; only the eligible have a `rank`."""

    name: str
    rank: int | None
    entry: Entry | None
    figure: Estimate | None
    gap: Estimate | None
    score: float = 0.0
    over_budget: bool = False  # over the deficit limit; the CSV has this name too

    @property
    def verdict(self) -> str:
        return self.entry.verdict if self.entry else "missing"


@dataclass(frozen=True)
class Overall:
    """An agent on a track: its score, with a bootstrap interval, and the scenarios where it is ranked."""

    name: str
    rank: int | None
    score: float
    low: float
    high: float
    stable: int


@dataclass(frozen=True, repr=False)
class Leaderboard(Plotted):
    """Rankings of results, as `build_leaderboard` returns them. It prints, plots and gives a frame.

    Attributes:
        results: Those of agents, by name.
        overall: For each track, the agents' scores, best first.
        standings: For each track and then each scenario, the agents' figures, best first.
        left_out: Each file that could not be used, and why.
        suite: The newest among the results, which these rankings are of.
        earlier: The rankings of older suites.
        learning: Those of learners, which are not among `results`.
        files: The result in each file that was used.
    """

    results: dict[str, Result]
    overall: dict[str, list[Overall]]
    standings: dict[str, dict[str, list[Standing]]]
    left_out: list[str]
    suite: Suite = SUITES[SUITE]
    earlier: list["Leaderboard"] = field(default_factory=list)
    learning: LearningBoard | None = None
    files: dict[Path, Result] = field(default_factory=dict)

    @property
    def by_suite(self) -> list["Leaderboard"]:
        return [self, *self.earlier]


def build_leaderboard(paths: Iterable[PathLike]) -> Leaderboard:
    """Rank result files.

    Arguments:
        paths: Each a file, or a folder of `*.json`.

    Returns:
        A `Leaderboard`. It names any file that it had to leave out.

    Raises:
        InputError: If a path does not exist, or no file can be ranked.
    """
    by_suite: dict[int, dict[str, Result]] = {}
    learners: dict[str, Result] = {}
    left_out, used = [], {}
    files = list(dict.fromkeys(_files(paths)))
    whole_number("the number of result files", len(files), 0, MAX_ENTRIES)
    for path in files:
        try:
            result = _comparable(path)
            agents = by_suite.setdefault(result.suite, {})
            peers = learners if result.learning else agents
            if result.name in peers:
                raise InputError(f'{path}: an earlier file already has the name "{result.name}"')
            peers[result.name] = used[path] = result
        except InputError as error:
            left_out.append(str(error))
    if not by_suite:
        raise InputError("\n".join(["no result to rank:", *left_out]) if left_out else "no result to rank")
    newest, *earlier = (_board(SUITES[number], by_suite[number]) for number in sorted(by_suite, reverse=True))
    learning = learning_board(learners) if learners else None
    return replace(newest, left_out=left_out, earlier=earlier, learning=learning, files=used)


def _board(suite: Suite, results: dict[str, Result]) -> Leaderboard:
    results = dict(sorted(results.items()))
    overall, standings = {}, {}
    for name, track in suite.tracks.items():
        entrants = {entrant: result for entrant, result in results.items() if _enters(result, track)}
        if entrants:
            scenarios = suite.scenarios_of(track)
            found = [_standings(suite, track, entrants, scenario, number) for number, scenario in enumerate(scenarios)]
            standings[name] = {scenario: rows for scenario, (rows, _) in zip(scenarios, found)}
            overall[name] = _overall(list(entrants), [scores for _, scores in found])
    return Leaderboard(results, overall, standings, [], suite)


def _enters(result: Result, track: Track) -> bool:
    if track.deadlines:
        return bool(result.deadlines)
    return bool(result.unseen) if track.unseen else bool(result.scenarios or result.unseen)


def _files(paths: Iterable[PathLike]) -> Iterator[Path]:
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        yield from sorted(path.glob("*.json")) if path.is_dir() else [path]


def _comparable(path: Path) -> Result:
    result = read_result(path)
    if not result.comparable:
        raise InputError(f"{path}: a --quick run, which is not comparable")
    if result.learning and not any(run.scenario in TRACK_SCENARIOS for run in result.learning):
        raise InputError(f"{path}: none of its scenarios is on the Learning track")
    for label, entry in result.entries.items():
        name = entry.scenario if isinstance(entry, TrainingRun) else label
        if result.learning and name not in TRACK_SCENARIOS:  # for development, and perhaps the name of a file
            continue
        if entry.fingerprint != load_scenario(name).fingerprint:
            raise InputError(f"{path}: its {name} has another fingerprint than the suite's")
    return result


def _standings(
    suite: Suite, track: Track, results: dict[str, Result], scenario: str, number: int
) -> tuple[list[Standing], dict[str, FloatArray]]:
    """The table of one scenario, and the scores of those whom it ranks."""
    entries = {name: result.entries.get(scenario) for name, result in results.items()}
    ran = {name: entry.main for name, entry in entries.items() if entry and entry.main}
    figures = {name: estimate(getattr(main, track.figure)) for name, main in ran.items()}
    deficits = {name: float(np.mean(main.mean_total_deficit)) for name, main in ran.items()}
    stable = {name for name in ran if ran[name].verdict == "stable"}
    over = {
        n
        for n in stable
        if track.limits_deficit and deficits[n] > DEFICIT_LIMIT * reference(scenario).mean_total_deficit.value
    }
    # A figure that some seed lacks, as an SD ratio may, is not ranked.
    eligible = [name for name in ran if name in stable - over and np.isfinite(figures[name].per_seed).all()]
    eligible.sort(key=lambda name: figures[name].value)
    ranks = shared_ranks(eligible, lambda name, leader: (figures[name] - figures[leader]).low > 0)
    scores = _scores(suite, track, scenario, number, {name: figures[name].per_seed for name in eligible})
    optimum = OPTIMA.get(scenario) if track.figure == "mean_total_deficit" else None
    others = sorted(entries.keys() - ranks, key=lambda name: (deficits.get(name, np.inf), name))
    rows = [
        Standing(
            name,
            ranks.get(name),
            entries[name],
            figures.get(name),
            estimate(figures[name].per_seed / optimum - 1) if optimum and name in ranks else None,
            float(scores[name][0]) if name in scores else 0.0,
            name in over,
        )
        for name in eligible + others
    ]
    return rows, scores


def _scores(
    suite: Suite, track: Track, scenario: str, number: int, per_seed: dict[str, FloatArray]
) -> dict[str, FloatArray]:
    """Each agent's score, and then its score in each resample. All share a resample, which keeps them paired."""
    if not per_seed:
        return {}
    seeds = len(next(iter(per_seed.values())))
    draws = np.random.PCG64(number).random_raw((_RESAMPLES, seeds)) % np.uint64(seeds)
    rows = np.vstack([np.arange(seeds), draws.astype(int)])
    means = {name: values[rows].mean(axis=1) for name, values in per_seed.items()}
    if suite.number == 1:  # against the best on the board
        best = np.min(list(means.values()), axis=0)
        return {name: (best + _FLOOR) / (mean + _FLOOR) for name, mean in means.items()}
    pinned = np.array(getattr(reference(scenario), track.figure).per_seed)[rows].mean(axis=1)
    return {name: np.minimum((pinned + 1e-12) / (mean + 1e-12), MAX_SCORE) for name, mean in means.items()}


def _overall(names: list[str], by_scenario: list[dict[str, FloatArray]]) -> list[Overall]:
    """The mean score, with 0 for each scenario that does not rank the agent."""
    nothing = np.zeros(1 + _RESAMPLES)
    scores = {name: np.mean([found.get(name, nothing) for found in by_scenario], axis=0) for name in names}
    ranked = {name: sum(name in found for found in by_scenario) for name in names}
    order = sorted(names, key=lambda name: -scores[name][0])
    ranks = shared_ranks(
        [name for name in order if ranked[name]],
        lambda name, leader: bool(np.quantile((scores[leader] - scores[name])[1:], 0.025) > 0),
    )
    intervals = {name: np.quantile(scores[name][1:], [0.025, 0.975]).tolist() for name in names}
    return [Overall(n, ranks.get(n), float(scores[n][0]), intervals[n][0], intervals[n][1], ranked[n]) for n in order]
