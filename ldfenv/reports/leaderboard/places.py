"""Where one entry stands on a leaderboard, in a sentence for each ranking that it entered."""

from collections.abc import Iterator

from ldfenv.benchmark import Leaderboard
from ldfenv.benchmark.learning_board import LearningBoard
from ldfenv.reports.leaderboard import learning_tables
from ldfenv.reports.leaderboard.rankings import TITLES, status
from ldfenv.support.display.text import tallied


def places_of(board: Leaderboard, name: str) -> list[str]:
    sentences = [sentence for each in board.by_suite for sentence in _on_tracks(each, name)]
    return [*sentences, *_as_learner(board.learning, name)] if board.learning else sentences


def _on_tracks(board: Leaderboard, name: str) -> Iterator[str]:
    for track, rows in board.overall.items():
        for row in (row for row in rows if row.name == name):
            own = [each for standings in board.standings[track].values() for each in standings if each.name == name]
            place = f"has rank {row.rank} of {len(rows)}" if row.rank else "is not ranked"
            outcomes = tallied([status(standing) for standing in own])
            yield f"{name} {place} on the {TITLES[track][0]} track, with a score of {row.score:.3f} ({outcomes})."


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
