import csv
import gzip
import io
import random

import pytest

from ldfenv import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


def random_file(rng):
    """A file in a random dialect, the column to ask for, and the values that were written."""
    rows, decimals = rng.choice([3, 5, 20, 60]), rng.choice([0, 0, 1, 2, 3, 6])
    values = [round(rng.uniform(1, 9) * 10 ** rng.randrange(rng.choice([1, 4])), decimals) for _ in range(rows)]
    delimiter, mark = rng.choice(",,;;\t| "), rng.choice("..,")
    # Whole numbers that all have a point for thousands cannot be told from three decimals.
    grouping = "," if rng.random() < 0.2 and (mark == "." or decimals or min(values) < 1000) else ""
    unit = rng.choice(["", "", "", "ms", " ms"])

    def spelled(value, places=decimals):
        return f"{value:{grouping}.{places}f}".translate(str.maketrans(".,", ",." if mark == "," else ".,")) + unit

    makers = {
        "run": lambda row: str(row + 1),
        "job": lambda row: rng.choice(["read", "write", "fast path"]),
        "at": lambda row: f"2024-05-01 10:00:{row:02}",
        "size": lambda row: str(rng.randrange(10, 9000)),
    }
    names = rng.sample(list(makers), rng.randrange(4))
    names.insert(place := rng.randrange(len(names) + 1), "time")
    table = [[spelled(v) if name == "time" else makers[name](row) for name in names] for row, v in enumerate(values)]
    if place and rng.random() < 0.3:
        total = rng.random() < 0.6 or names[0] in ("job", "size")
        table.append([rng.choice(["Total", "Yhteensä", "合計", ""])] + [""] * (len(names) - 1))
        table[-1][place] = spelled(sum(values) if total else sum(values) / rows)
    header = rng.random() < 0.7
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([names] * header + table)
    lines = text.getvalue().splitlines()
    for extra in ["", "# a note, with 2 numbers: 950", "% pause"]:
        if rng.random() < 0.2:
            lines.insert(rng.randrange(len(lines) + 1), extra)
    if header and rng.random() < 0.3:
        lines[:0] = rng.choice([["Results"], ["Measured in May, by night", ""], ["Run 3 of 12"]])
    data = rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    column = "time" if header and rng.random() < 0.5 else place + 1
    return gzip.compress(data) if rng.random() < 0.1 else data, column, values


@pytest.mark.slow
def test_any_dialect_gives_the_values_that_were_written_or_an_error(read):
    refused = 0
    for seed in range(600):
        content, column, values = random_file(random.Random(seed))
        try:
            assert read(content, column).values.tolist() == values, seed
        except InputError:
            refused += 1
    assert refused < 90


def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    outcomes = set()
    for seed in range(400):
        rng = random.Random(seed)
        content, column, _ = random_file(rng)
        damaged = bytearray(content[: rng.randrange(1, 120)])
        for _ in range(rng.randrange(5)):
            damaged[rng.randrange(len(damaged))] = rng.choice(b'\n\n",; \t#=0.-e\xff')
        try:
            outcomes.add(bool((read(bytes(damaged), column).values >= 0).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
