"""From result files to rankings. docs/benchmark.md gives the rules."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ldfenv.benchmark.results import Entry, Result, read_result
from ldfenv.benchmark.suite import LOADS, OPTIMA
from ldfenv.evaluation.statistics import Estimate, estimate
from ldfenv.scenarios import load_scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError, whole_number
from ldfenv.support.files import PathLike

TRACKS = {"stability": "mean_total_deficit", "clustering": "repeat_failures"}
MAX_ENTRIES = 500
_RESAMPLES = 2_000
_FLOOR = 0.001  # added to both sides of a score's ratio, since repeat failures can be 0


@dataclass(frozen=True)
class Standing:
    """An agent on one scenario and track. `figure` is what the track ranks by; only the stable have a `rank`."""

    name: str
    rank: int | None
    entry: Entry | None
    figure: Estimate | None
    gap: Estimate | None

    @property
    def verdict(self) -> str:
        return self.entry.verdict if self.entry else "missing"


@dataclass(frozen=True)
class Overall:
    """An agent across the suite: its score, with a bootstrap interval, and the scenarios where it is stable."""

    name: str
    rank: int | None
    score: float
    low: float
    high: float
    stable: int


@dataclass(frozen=True)
class Leaderboard:
    """Rankings by track, and for `standings` by scenario too. `left_out` names each unusable file, and why."""

    results: dict[str, Result]
    overall: dict[str, list[Overall]]
    standings: dict[str, dict[str, list[Standing]]]
    left_out: list[str]


def build_leaderboard(paths: Iterable[PathLike]) -> Leaderboard:
    """Rank the result files at `paths`, each a file or a folder of `*.json`."""
    results: dict[str, Result] = {}
    left_out = []
    files = list(dict.fromkeys(_files(paths)))
    whole_number("the number of result files", len(files), 0, MAX_ENTRIES)
    for path in files:
        try:
            result = _comparable(path)
            if result.name in results:
                raise InputError(f'{path}: an earlier file already has the name "{result.name}"')
            results[result.name] = result
        except InputError as error:
            left_out.append(str(error))
    if not results:
        raise InputError("\n".join(["no result to rank" + ":" * bool(left_out), *left_out]))
    results = dict(sorted(results.items()))
    standings = {track: {scenario: _standings(results, scenario, track) for scenario in LOADS} for track in TRACKS}
    return Leaderboard(
        results, {track: _overall(list(results), standings[track]) for track in TRACKS}, standings, left_out
    )


def _files(paths: Iterable[PathLike]) -> Iterator[Path]:
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        yield from sorted(path.glob("*.json")) if path.is_dir() else [path]


def _comparable(path: Path) -> Result:
    result = read_result(path)
    if not result.comparable:
        raise InputError(f"{path}: a --quick run, which is not comparable")
    for name, entry in result.scenarios.items():
        if entry.fingerprint != load_scenario(name).fingerprint:
            raise InputError(f"{path}: its {name} has another fingerprint than the suite's")
    return result


def shared_ranks(best_first: list[str], is_worse: Callable[[str, str], bool]) -> dict[str, int]:
    """An agent shares the rank of the best one in the group above it, unless the data show it to be worse."""
    ranks: dict[str, int] = {}
    leader = None
    for place, name in enumerate(best_first, 1):
        if leader is None or is_worse(name, leader):
            leader, ranks[name] = name, place
        ranks[name] = ranks[leader]
    return ranks


def _standings(results: dict[str, Result], scenario: str, track: str) -> list[Standing]:
    entries = {name: result.scenarios.get(scenario) for name, result in results.items()}
    ran = {name: entry.main for name, entry in entries.items() if entry and entry.main}
    figures = {name: estimate(getattr(main, TRACKS[track])) for name, main in ran.items()}
    stable = sorted((name for name in ran if ran[name].verdict == "stable"), key=lambda name: figures[name].value)
    ranks = shared_ranks(stable, lambda name, leader: (figures[name] - figures[leader]).low > 0)
    optimum = OPTIMA.get(scenario) if track == "stability" else None
    others = sorted(
        entries.keys() - ranks,
        key=lambda name: (np.mean(ran[name].mean_total_deficit) if name in ran else np.inf, name),
    )
    return [
        Standing(
            name,
            ranks.get(name),
            entries[name],
            figures.get(name),
            estimate(figures[name].per_seed / optimum - 1) if optimum and name in ranks else None,
        )
        for name in stable + others
    ]


def _overall(names: list[str], by_scenario: dict[str, list[Standing]]) -> list[Overall]:
    """Each scenario scores the best stable figure over the agent's, or 0 if it is not stable there."""
    scores: dict[str, FloatArray] = {name: np.zeros(1 + _RESAMPLES) for name in names}
    stable = dict.fromkeys(names, 0)
    for number, standings in enumerate(by_scenario.values()):
        ranked = {s.name: s.figure.per_seed for s in standings if s.rank and s.figure}
        if not ranked:
            continue
        seeds = len(next(iter(ranked.values())))
        # Row 0 is the data as they are. All agents share each resample of seeds, which keeps them paired.
        draws = np.random.PCG64(number).random_raw((_RESAMPLES, seeds)) % np.uint64(seeds)
        rows = np.vstack([np.arange(seeds), draws.astype(int)])
        means = {name: values[rows].mean(axis=1) + _FLOOR for name, values in ranked.items()}
        best = np.min(list(means.values()), axis=0)
        for name, mean in means.items():
            scores[name] += best / mean / len(by_scenario)
            stable[name] += 1
    order = sorted(names, key=lambda name: -scores[name][0])
    ranks = shared_ranks(
        [name for name in order if stable[name]],
        lambda name, leader: bool(np.quantile((scores[leader] - scores[name])[1:], 0.025) > 0),
    )
    intervals = {name: np.quantile(scores[name][1:], [0.025, 0.975]).tolist() for name in names}
    return [Overall(n, ranks.get(n), float(scores[n][0]), intervals[n][0], intervals[n][1], stable[n]) for n in order]
