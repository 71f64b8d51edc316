"""The leaderboard's tables, built once for the terminal, Markdown and the page; and its CSV."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ldfenv.benchmark import Leaderboard, Result
from ldfenv.benchmark.leaderboard import TRACKS, Standing
from ldfenv.benchmark.results import FORMAT, Entry
from ldfenv.benchmark.suite import FULL, LOADS, OPTIMA, SUITE
from ldfenv.evaluation.statistics import Estimate, estimate
from ldfenv.support.text import UNDEFINED, csv_text, load_range, markdown, markdown_table, number, with_margin

RULES = (
    f"Suite {SUITE}: {len(FULL.main.seeds)} seeds of {FULL.main.periods:,} periods, on the same workloads for every "
    "agent, with 95% intervals. The stability track ranks by mean total deficit and the clustering track by repeat "
    "failures; both rank only stable agents. A scenario scores the best stable figure divided by the agent's own, "
    "and 0 if the agent is unstable, inconclusive, failed or missing there, so skipping one never helps. The overall "
    "score is the mean over all scenarios. Agents that the data cannot tell apart share a rank."
)


class Cell(NamedTuple):
    """`order` sorts a column of figures; None sorts last."""

    text: str
    order: float | None = None


class Ranking(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Cell]]
    words: tuple[int, ...]  # the columns that hold text

    @property
    def texts(self) -> list[list[str]]:
        return [[cell.text for cell in row] for row in self.rows]


def _rank(rank: int | None) -> Cell:
    return Cell(str(rank or "–"), rank)  # noqa: RUF001


def _figure(found: Estimate | None, digits: int = 4) -> Cell:
    if found is None or found.value != found.value:
        return Cell(UNDEFINED)
    return Cell(with_margin(found.value, found.high, digits), found.value)


def _beside(entry: Entry | None, figure: str) -> Estimate | None:
    return estimate(getattr(entry.main, figure)) if entry and entry.main else None


def _steps(result: Result) -> int:
    return max(entry.training_steps or 0 for entry in result.scenarios.values())


def overall_table(board: Leaderboard, track: str) -> Ranking:
    rows = []
    for row in board.overall[track]:
        result = board.results[row.name]
        rows.append(
            [
                _rank(row.rank),
                Cell(row.name),
                Cell(f"{row.score:.3f} ({row.low:.3f} to {row.high:.3f})", row.score),
                Cell(f"{row.stable} of {len(LOADS)}", row.stable),
                Cell(", ".join(result.knows) or "nothing"),
                Cell(f"{_steps(result) / 1e6:.3g} M" if _steps(result) else "none", _steps(result)),
            ]
        )
    header = ["rank", "agent", "score", "stable on", "knew", "most training steps"]
    return Ranking(f"{track.capitalize()} track", header, rows, (1, 4))


def scenario_table(board: Leaderboard, track: str, scenario: str) -> Ranking:
    rows = []
    for standing in board.standings[track][scenario]:
        row, entry = (
            [
                _rank(standing.rank),
                Cell(standing.name),
                Cell(standing.verdict),
                _figure(standing.figure, 5 if track == "clustering" else 4),
            ],
            standing.entry,
        )
        if track == "clustering":
            row += [_figure(_beside(entry, "worst_sd_ratio"), 3), _figure(_beside(entry, "longest_run"), 2)]
        else:
            low, high = entry.stable_loads if entry else (None, None)
            row += [_gap(standing)] * (scenario in OPTIMA) + [Cell(load_range(low, high), low)]
        rows.append(row)
    stability = ["mean total deficit", *["gap to optimum"] * (scenario in OPTIMA), "greatest stable load"]
    figures = stability if track == "stability" else ["repeat failures", "worst SD ratio", "longest run"]
    return Ranking(f"{scenario}: {track}", ["rank", "agent", "verdict", *figures], rows, (1, 2))


def _gap(standing: Standing) -> Cell:
    gap = standing.gap
    return Cell(UNDEFINED) if gap is None else Cell(f"{gap.value:+.1%} ± {gap.high - gap.value:.1%}", gap.value)


def failures(board: Leaderboard, scenario: str) -> Iterator[tuple[str, str]]:
    for name, result in board.results.items():
        if (entry := result.scenarios.get(scenario)) and entry.error:
            yield name, entry.error


def as_markdown(board: Leaderboard) -> str:
    def section(level: str, ranking: Ranking) -> str:
        return f"{level} {ranking.title}\n\n{markdown_table(ranking.header, ranking.texts)}"

    parts = ["# ldfenv leaderboard\n", RULES + "\n", *(section("##", overall_table(board, track)) for track in TRACKS)]
    for scenario in LOADS:
        parts += [section("##", scenario_table(board, track, scenario)) for track in TRACKS]
        parts += [f"Failed: {markdown(name)}: {markdown(error)}\n" for name, error in failures(board, scenario)]
    if board.left_out:
        parts.append("## Left out\n\n" + "".join(f"- {markdown(reason)}\n" for reason in board.left_out))
    return "\n".join(parts)


def records(board: Leaderboard) -> Iterator[dict[str, Any]]:
    """A flat record for each row of each table. The overall rows have "overall" as their scenario."""

    def interval(name: str, found: Any) -> dict[str, Any]:
        ends = (None,) * 3 if found is None else (float(f"{x:.6g}") for x in (found.value, found.low, found.high))
        return dict(zip((name, f"{name}_low", f"{name}_high"), ends))

    for track in TRACKS:
        for row in board.overall[track]:
            result = board.results[row.name]
            head = {"track": track, "scenario": "overall", "rank": row.rank, "agent": row.name}
            score = {"score": round(row.score, 6), "score_low": round(row.low, 6), "score_high": round(row.high, 6)}
            yield head | score | {"knew": "; ".join(result.knows), "training_steps": _steps(result)}
        for scenario, standings in board.standings[track].items():
            for s in standings:
                record = {"track": track, "scenario": scenario, "rank": s.rank, "agent": s.name, "verdict": s.verdict}
                for figure in (*TRACKS.values(), "worst_sd_ratio", "longest_run"):
                    record |= interval(figure, _beside(s.entry, figure))
                low, high = s.entry.stable_loads if s.entry else (None, None)
                loads = {"stable_load_low": low, "stable_load_high": high}
                about = {"training_steps": s.entry and s.entry.training_steps, "error": s.entry and s.entry.error}
                yield record | interval("gap_to_optimum", s.gap) | loads | about


def as_csv(board: Leaderboard) -> str:
    rows = [{"format": FORMAT, "suite": SUITE} | record for record in records(board)]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([header, *([row.get(key) for key in header] for row in rows)])


def result_table(result: Result) -> Ranking:
    rows = []
    for scenario, entry in result.scenarios.items():
        deficit = _beside(entry, "mean_total_deficit")
        stable = deficit is not None and entry.verdict == "stable" and scenario in OPTIMA
        sd_ratio = _beside(entry, "worst_sd_ratio")
        rows.append(
            [
                Cell(scenario),
                Cell(entry.verdict),
                _figure(deficit),
                Cell(f"{deficit.value / OPTIMA[scenario] - 1:+.1%}" if stable and deficit else ""),
                Cell(load_range(*entry.stable_loads)),
                _figure(_beside(entry, "repeat_failures")),
                Cell(number(sd_ratio.value if sd_ratio else None, 3)),
            ]
        )
    title = f"{result.name}, suite {result.suite}" + " (quick run: not comparable)" * (not result.comparable)
    header = [
        "scenario",
        "verdict",
        "mean total deficit",
        "gap to optimum",
        "greatest stable load",
        "repeat failures",
        "worst SD ratio",
    ]
    return Ranking(title, header, rows, (0, 1))
