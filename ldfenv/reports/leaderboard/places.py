"""Where one entry stands on a leaderboard, in a sentence for each ranking that it entered."""

from collections.abc import Iterator
from pathlib import Path

from ldfenv.benchmark import Leaderboard
from ldfenv.benchmark.learning_board import LearningBoard
from ldfenv.reports.leaderboard import learning_tables
from ldfenv.reports.leaderboard.rankings import TITLES, status
from ldfenv.support.display.text import listed, tallied


def places_of(board: Leaderboard, path: Path) -> list[str]:
    """Of the entry in this file. A folder, or a file that was left out, has none."""
    if (result := board.files.get(path)) is None:
        return []
    if result.learning:
        assert board.learning
        return list(_as_learner(board.learning, result.name))
    [own_suite] = (each for each in board.by_suite if each.suite.number == result.suite)
    return list(_on_tracks(own_suite, result.name))


def _on_tracks(board: Leaderboard, name: str) -> Iterator[str]:
    for track, rows in board.overall.items():
        for row in (row for row in rows if row.name == name):
            own = [each for standings in board.standings[track].values() for each in standings if each.name == name]
            ranked = sum(each.rank is not None for each in rows)
            place = f"has rank {row.rank} of {ranked}" if row.rank else "is not ranked"
            if row.rank and (level := [each.name for each in rows if each.rank == row.rank and each is not row]):
                place += f", level with {listed(level)},"
            where = f"the {TITLES[track][0]} track of suite {board.suite.number}"
            yield f"{name} {place} on {where}, with a score of {row.score:.3f} ({tallied(list(map(status, own)))})."


def _as_learner(board: LearningBoard, name: str) -> Iterator[str]:
    for key, table in board.tables.items():
        for budget, rows in table.placings.items():
            for row in (row for row in rows if row.name == name):
                where = f"{learning_tables.TITLES[key]}, after {budget:,} periods"
                place = f"has rank {row.rank} of {len(table.ranked(budget))}"
                if len(row.scenarios) < len(table.scenarios):
                    place = f"is not ranked, since it ran {len(row.scenarios)} of the {len(table.scenarios)} scenarios"
                elif row.rank is None:
                    place = "is not ranked, since every run failed"
                yield f"{where}, {name} scores {row.mean.value:.2f} and {place}."
