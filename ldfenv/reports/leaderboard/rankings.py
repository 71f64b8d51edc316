"""The leaderboard's tables, built once for the terminal, Markdown and the page; and its CSV."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from rich.text import Text

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.benchmark import Leaderboard, Result
from ldfenv.benchmark.leaderboard import Overall, Standing
from ldfenv.benchmark.ranks import MAX_SCORE
from ldfenv.benchmark.results import Entry
from ldfenv.benchmark.suite import DEADLINES_PLANS, FULL, OPTIMA, SUITE
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.reports.leaderboard import learning_tables
from ldfenv.reports.leaderboard.learner_report import learner_pieces, learner_records
from ldfenv.reports.tables import Sortable, Table, paragraph, rank_cell
from ldfenv.support.display.text import UNDEFINED, csv_text, load_range, markdown, number, with_margin

_PLAN = f"{len(FULL.main.seeds)} seeds of {FULL.main.periods:,} periods, on the same workloads for every agent"
_TIES = "Intervals are at 95%, and agents that the data cannot tell apart share a rank."
RULES = {
    1: f"Suite 1: {_PLAN}. Both tracks rank only stable agents. A scenario scores the best stable figure on the board "
    f"divided by the agent's own, and 0 if the agent is not ranked there. A track's score is the mean. {_TIES}",
    2: f"Suite 2: {_PLAN}. A scenario scores the best tuned rule's figure divided by the agent's own, up to "
    f"{MAX_SCORE:g}: 1 is level with that rule, and more is better. It scores 0 unless the agent is stable, and on the "
    f"clustering and evenness tracks unless its mean total deficit is at most {DEFICIT_LIMIT:g} times the best "
    f"tuned rule's. A track's score is the mean over its scenarios, so skipping one never helps. {_TIES} "
    "≈ marks a figure where max-weight is approximate. The Deadlines track has the scenarios with jobs, in runs of "
    f"{DEADLINES_PLANS[True].periods:,} periods.",
}
TITLES = {
    "stability": ("Stability", "mean total deficit"),
    "clustering": ("Clustering", "repeat failures"),
    "evenness": ("Evenness", "worst SD ratio"),
    "unseen": ("Unseen systems", "mean total deficit"),
    "deadlines": ("Deadlines", "mean total deficit"),
}


def _figure(found: Estimate | None, digits: int = 4, entry: Entry | None = None) -> str:
    if found is None or found.value != found.value:
        return UNDEFINED
    return Sortable(marked(with_margin(found.value, found.high, digits), entry), found.value)


def marked(figure: str, entry: Entry | None) -> str:
    """With a sign, if it rests on approximate max-weight."""
    return f"{figure} ≈" if entry and entry.approximate else figure


def beside(entry: Entry | None, figure: str) -> Estimate | None:
    return estimate(getattr(entry.main, figure)) if entry and entry.main else None


def _steps(result: Result) -> int:
    return max(entry.training_steps or 0 for entry in result.entries.values())


def _knew(board: Leaderboard, track: str, result: Result) -> tuple[str, ...]:
    return result.knowledge(with_jobs=board.suite.tracks[track].deadlines)


def _build_seconds(result: Result) -> float:
    return sum(entry.build_seconds or 0 for entry in result.unseen.values())


def _scores_where_run(board: Leaderboard, track: str, name: str) -> list[float]:
    """A run that failed counts, as 0."""
    standings = (standing for rows in board.standings[track].values() for standing in rows)
    return [standing.score for standing in standings if standing.name == name and standing.entry]


def partial_score(board: Leaderboard, track: str, row: Overall) -> str:
    """The mean score on the scenarios that an entry ran. Empty if it ran them all."""
    scores, count = _scores_where_run(board, track, row.name), len(board.standings[track])
    return f"{fmean(scores):.3f} on the {len(scores)} of {count} that it ran" if 0 < len(scores) < count else ""


def overall_table(board: Leaderboard, track: str) -> Table:
    partial = {row.name: partial_score(board, track, row) for row in board.overall[track]}
    rows = []
    for row in board.overall[track]:
        result = board.results[row.name]
        cells = {"rank": rank_cell(row.rank), "agent": row.name}
        cells["score"] = Sortable(f"{row.score:.3f} ({row.low:.3f} to {row.high:.3f})", row.score)
        if any(partial.values()):
            cells["partial entry"] = partial[row.name]
        cells["ranked on"] = Sortable(f"{row.stable} of {len(board.standings[track])}", row.stable)
        cells["knew"] = ", ".join(_knew(board, track, result)) or "nothing"
        steps = _steps(result)
        cells["most training steps"] = Sortable(f"{steps / 1e6:,.1f} M" if steps else "none", steps)
        if board.suite.tracks[track].unseen:
            cells["time to build"] = Sortable(f"{_build_seconds(result):,.1f} s", _build_seconds(result))
        rows.append(cells)
    header, title = list(rows[0]), f"{TITLES[track][0]} track, by {TITLES[track][1]}"
    if board.suite.number != SUITE:
        title = f"Suite {board.suite.number}: {title}"
    return Table(title, header, [list(cells.values()) for cells in rows], (1, header.index("knew")))


def status(standing: Standing) -> str:
    return "over limit" if standing.over_budget else standing.verdict


def scenario_table(board: Leaderboard, track: str, scenario: str) -> Table:
    rows, figure = [], board.suite.tracks[track].figure
    for standing in board.standings[track][scenario]:
        entry = standing.entry
        row = {"rank": rank_cell(standing.rank), "agent": standing.name, "verdict": status(standing)}
        row[TITLES[track][1]] = _figure(standing.figure, 5 if figure == "repeat_failures" else 4, entry)
        row["score"] = Sortable(f"{standing.score:.3f}", standing.score)
        if figure == "mean_total_deficit" and scenario in OPTIMA:
            row["gap to optimum"] = _gap(standing)
        if track == "stability":
            low, high = entry.stable_loads if entry else (None, None)
            row["greatest stable load"] = Sortable(load_range(low, high), low)
        elif track == "deadlines":
            row["repeat failures"] = _figure(beside(entry, "repeat_failures"), 7)
            row["mean longest run"] = _figure(beside(entry, "longest_run"), 2)
        elif track != "unseen":
            row["mean total deficit"] = _figure(beside(entry, "mean_total_deficit"))
            row |= {"mean longest run": _figure(beside(entry, "longest_run"), 2)} if track == "clustering" else {}
            row |= {"worst SD ratio": _figure(beside(entry, "worst_sd_ratio"), 3)} if board.suite.number == 1 else {}
        rows.append(row)
    return Table(f"{scenario}: {track}", list(rows[0]), [list(row.values()) for row in rows], (1, 2))


def _gap(standing: Standing) -> str:
    gap = standing.gap
    return UNDEFINED if gap is None else Sortable(f"{gap.value:+.1%} ± {gap.high - gap.value:.1%}", gap.value)


def leaders_of(standings: list[Standing]) -> list[Standing]:
    return [standing for standing in standings if standing.rank == 1]


def tracks_on(board: Leaderboard, scenario: str) -> list[str]:
    """The first is the one by deficit."""
    return [track for track, standings in board.standings.items() if scenario in standings]


def built_in_on(board: Leaderboard) -> list[str]:
    return [name for name in board.suite.built_in if tracks_on(board, name)]


def leaders_by_figure(board: Leaderboard) -> dict[str, dict[str, list[Standing]]]:
    """By track and then scenario. Those of the Deadlines track come under stability, which has the same figure."""
    found: dict[str, dict[str, list[Standing]]] = {}
    for scenario in built_in_on(board):
        for track in tracks_on(board, scenario):
            under = "stability" if track == "deadlines" else track
            found.setdefault(under, {})[scenario] = leaders_of(board.standings[track][scenario])
    return found


def leaders_table(board: Leaderboard) -> Table:
    def cell(first: list[Standing] | None) -> str:
        if first is None:
            return ""
        return f"{' = '.join(each.name for each in first)} ({first[0].score:.2f})" if first else "nobody"

    tracks = leaders_by_figure(board)
    rows = [[name, *(cell(leaders.get(name)) for leaders in tracks.values())] for name in built_in_on(board)]
    return Table("Who leads where", ["scenario", *tracks], rows, tuple(range(1 + len(tracks))))


def failures(board: Leaderboard, scenario: str) -> Iterator[tuple[str, str]]:
    for name, result in board.results.items():
        if (entry := result.entries.get(scenario)) and entry.error:
            yield name, entry.error


def as_markdown(board: Leaderboard) -> str:
    parts = []
    for each in board.by_suite:
        parts += [f"# ldfenv leaderboard, suite {each.suite.number}\n", RULES[each.suite.number] + "\n"]
        tracks = {track: overall_table(each, track).as_markdown() for track in each.overall}
        if "deadlines" in tracks:  # it goes first, since there is most to win on it
            parts.append(tracks.pop("deadlines"))
        if each.learning:
            parts += learning_tables.as_markdown(each.learning)
        parts += tracks.values()
        if each.results:
            parts.append(leaders_table(each).as_markdown())
        for scenario in built_in_on(each):
            parts += [scenario_table(each, track, scenario).as_markdown() for track in tracks_on(each, scenario)]
            parts += [f"Failed: {markdown(name)}: {markdown(error)}\n" for name, error in failures(each, scenario)]
    if board.left_out:
        parts.append("## Left out\n\n" + "".join(f"- {markdown(reason)}\n" for reason in board.left_out))
    return "\n".join(parts)


def records(board: Leaderboard) -> Iterator[dict[str, Any]]:
    """A flat record for each row of each table. The overall rows have "overall" as their scenario."""
    for each in board.by_suite:
        for track, overall in each.overall.items():
            head = {"suite": each.suite.number, "track": track}
            for row in overall:
                result = each.results[row.name]
                record = head | {"scenario": "overall", "rank": row.rank, "agent": row.name}
                record |= {
                    "score": round(row.score, 6),
                    "score_low": round(row.low, 6),
                    "score_high": round(row.high, 6),
                }
                scores = _scores_where_run(each, track, row.name)
                if 0 < len(scores) < len(each.standings[track]):
                    record |= {"scenarios_run": len(scores), "score_where_run": round(fmean(scores), 6)}
                record |= {"knew": "; ".join(_knew(each, track, result)), "training_steps": _steps(result)}
                yield record | ({"build_seconds": round(_build_seconds(result), 3)} if track == "unseen" else {})
            for scenario, standings in each.standings[track].items():
                yield from (head | _record(scenario, standing, each.suite.number) for standing in standings)
    if board.learning:
        yield from learning_tables.records(board.learning)


def benchmark_records(found: Result | Leaderboard) -> Iterator[dict[str, Any]]:
    """The rows of its `to_frame()`."""
    if isinstance(found, Leaderboard):
        yield from records(found)
    elif found.learning:
        yield from learner_records(found)
    else:
        for scenario, entry in found.entries.items():
            record = _record(scenario, Standing(found.name, None, entry, None, None), suite=1)
            yield {key: value for key, value in record.items() if not key.startswith(("rank", "gap"))}


def _record(scenario: str, s: Standing, suite: int) -> dict[str, Any]:
    def interval(name: str, found: Any) -> dict[str, Any]:
        ends = (None,) * 3 if found is None else (float(f"{x:.6g}") for x in (found.value, found.low, found.high))
        return dict(zip((name, f"{name}_low", f"{name}_high"), ends))

    record: dict[str, Any] = {"scenario": scenario, "rank": s.rank, "agent": s.name, "verdict": s.verdict}
    for figure in ("mean_total_deficit", "repeat_failures", "worst_sd_ratio", "longest_run"):
        record |= interval(figure, beside(s.entry, figure))
    low, high = s.entry.stable_loads if s.entry else (None, None)
    record |= interval("gap_to_optimum", s.gap) | {"stable_load_low": low, "stable_load_high": high}
    record |= {"training_steps": s.entry and s.entry.training_steps, "error": s.entry and s.entry.error}
    if suite > 1:
        record |= {"score": round(s.score, 6), "over_budget": s.over_budget}
        record |= {"approximate": s.entry and s.entry.approximate, "build_seconds": s.entry and s.entry.build_seconds}
    return record


def as_csv(board: Leaderboard) -> str:
    rows = [{"format": board.suite.format} | record for record in records(board)]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([header, *([row.get(key) for key in header] for row in rows)])


def result_table(result: Result) -> Table:
    rows = []
    for scenario, entry in result.entries.items():
        deficit, sd_ratio = beside(entry, "mean_total_deficit"), beside(entry, "worst_sd_ratio")
        stable = deficit is not None and entry.verdict == "stable" and scenario in OPTIMA
        rows.append(
            [
                scenario,
                entry.verdict,
                _figure(deficit, entry=entry),
                f"{deficit.value / OPTIMA[scenario] - 1:+.1%}" if stable and deficit else "",
                load_range(*entry.stable_loads),
                _figure(beside(entry, "repeat_failures")),
                number(sd_ratio.value if sd_ratio else None, 3),
            ]
        )
    title = f"{result.name}, suite {result.suite}"
    if not result.comparable:
        title += f" {learning_tables.NOT_COMPARABLE}"
    header = ["scenario", "verdict", "mean total deficit", "gap to optimum", "greatest stable load"]
    return Table(title, [*header, "repeat failures", "worst SD ratio"], rows, (0, 1))


def overall_tables(board: Leaderboard) -> list[Table]:
    tables = [overall_table(each, track) for each in board.by_suite for track in each.overall]
    if board.learning:
        tables += learning_tables.overall_tables(board.learning)
    return tables


def benchmark_pieces(found: Result | Leaderboard) -> Iterator[Table | Text]:
    if isinstance(found, Result):
        yield from learner_pieces(found) if found.learning else [result_table(found)]
        yield from (paragraph(f"{name} failed: {entry.error}") for name, entry in found.entries.items() if entry.error)
    else:
        yield from overall_tables(found)
        yield from (paragraph(f"Left out: {reason}") for reason in found.left_out)
