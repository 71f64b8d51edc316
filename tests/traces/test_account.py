"""Each line gives a value, or is counted with its reason, or stops the reading."""

import random
from collections import Counter

import pytest

from ldfenv import InputError

pytestmark = pytest.mark.filterwarnings("ignore")

FILLERS = {
    "run": lambda row, rng: str(row + 1),
    "name": lambda row, rng: rng.choice(["Anna", "Ben", "Eva"]),
    "proto": lambda row, rng: "HTTP2",
    "threads": lambda row, rng: "1",
    "day": lambda row, rng: f"2024-05-{1 + row % 28:02}",
}
MEASUREMENTS = ["no label", "Max", "Min", "count", "retry", "last cell empty"]
OTHERS = ["blank", "comment", "header", "", "NA", "#N/A", "#####", "timeout"]


def planted_table(rng):
    """The lines of a clean table with odd rows put in, and the measurement on each line, or None."""
    delimiter = rng.choice(",;\t|")
    names = rng.sample(list(FILLERS), rng.randrange(4))
    names.insert(place := rng.randrange(len(names) + 1), "ms")

    def row(number, cell):
        return [cell if name == "ms" else FILLERS[name](number, rng) for name in names]

    values = [rng.randrange(2, rng.choice([9, 900])) for _ in range(rng.choice([4, 10, 40]))]
    rows = [(row(number, str(value)), value) for number, value in enumerate(values)]
    for odd in rng.sample(MEASUREMENTS + OTHERS, rng.randrange(1, 4)):
        value = rng.choice([max(values), min(values), len(values), 950]) if odd in MEASUREMENTS else None
        cells = {"blank": [""], "comment": ["# pause"], "header": names}.get(odd) or row(0, str(value or odd))
        spot = len(names) - 1 if odd == "last cell empty" else 0
        if value and spot != place:
            cells[spot] = "" if odd in ("no label", "last cell empty") else odd
        rows.insert(rng.choice([len(rows), rng.randrange(1, len(rows))]), (cells, value))
    if place and rng.random() < 0.3:
        total = sum(value for _, value in rows if value)
        rows.append((["Total", *[""] * (place - 1), str(total)], None))
    return [delimiter.join(names), *(delimiter.join(cells) for cells, _ in rows)], [None, *(value for _, value in rows)]


def planted_log(rng):
    values = [rng.randrange(2, 900) for _ in range(rng.choice([4, 10, 40]))]
    rows = [(f"frame={number} ms={value}", value) for number, value in enumerate(values)]
    for odd in rng.sample(["", "# pause", "frame=7 timeout=1", "frame=7 ms=", "frame=7 ms<1", "lost", "gc=3"], 2):
        rows.insert(rng.randrange(len(rows) + 1), (odd, None))
    return [line for line, _ in rows], [value for _, value in rows]


@pytest.mark.slow
@pytest.mark.parametrize("planted", [planted_table, planted_log])
def test_no_measurement_is_lost_and_every_line_is_counted(read, planted):
    outcomes = Counter()
    for seed in range(400):
        rng = random.Random(seed)
        lines, measurements = planted(rng)
        try:
            column = read("\n".join(lines) + "\n", "ms", missing=rng.choice([None, "skip", "skip"]))
        except InputError as error:
            outcomes["stopped"] += 1
            assert ", line " in str(error), seed  # noqa: PT017
            continue
        outcomes["read"] += 1
        assert column.values.tolist() == [value for value in measurements if value], seed
        assert sum(column.account.values()) == len(lines), seed
        header = 1 if planted is planted_table else 0
        others = [i + 1 for i, line in enumerate(lines) if i >= header and not measurements[i] and line.strip(",;\t|")]
        assert [left_out.line for left_out in column.left_out] == others, seed
        assert column.left_out_count == len(others), seed
    assert outcomes["read"] > outcomes["stopped"] > 0


def test_each_line_is_counted_under_its_reason(read):
    text = 'junk\nMay\njob,ms\na,4\n\n# warm\nb,9\na,\n"a\nb",1\njob,ms\na,6\na,950\n'
    column = read(text, "ms", skip=1, footer=1, where={"job": "a"}, missing="skip")
    assert column.values.tolist() == [4, 6]
    assert column.to_dict()["lines"] == 13
    assert column.account == {
        "skipped": 1,
        "title": 1,
        "header": 1,
        "value": 2,
        "blank": 1,
        "comment": 1,
        "not chosen by where": 2,
        'no value in column "ms"': 1,
        "inside a quoted cell": 1,
        "the header again, so the rows below were read too": 1,
        "footer": 1,
    }


def test_a_total_that_where_leaves_out_raises_no_doubt(read):
    assert read("step,ms\nparse,4\ntotal,9\nparse,6\ntotal,8", "ms", where={"step": "parse"}).values.tolist() == [4, 6]


def test_a_label_that_where_asks_for_is_no_summary(read):
    assert read("step,ms\nparse,4\ntotal,9\nparse,6\ntotal,8", "ms", where={"step": "total"}).values.tolist() == [9, 8]
