"""Output of cyclictest, perf and ffprobe, which has no header and may interleave several series."""

import re
from dataclasses import replace

from ldfenv.support.errors import InputError
from ldfenv.traces.layouts.dialects import Dialect
from ldfenv.traces.lines import Lines
from ldfenv.traces.spelling import as_number, is_word

# ffprobe gives a frame's side data lines of their own.
SIDE_DATA = re.compile(r"side_dat(a|um)([,|]|$)|H\.00\[00\] User Data|[A-Z][^,0]* (SEI message|metadata)[,|]?$")
MEDIA = {"video", "audio", "subtitle"}

_CYCLICTEST = re.compile(r"(?= {3}) *(?P<thread>\d+): *(?P<cycle>\d+): *(?P<latency>-?\d+)(?: +(?P<smi>\d+))? *$")
_PERF_STAT = re.compile(
    r" +(?P<time>\d+[.,]\d{9}) +(?:(?P<cpu>[A-Z]\S*) +)?(?P<counts><not \w+>|\d\S*) +"
    r"(?:(?P<unit>msec|ns|Joules|MiB|Bytes) +)?(?P<event>[A-Za-z]\S*) *(?:[#(].*)?$"
)
_PERF_SCRIPT = re.compile(
    r" *(?P<comm>\S.{0,30}?) +(?P<pid>-?\d+(?:/\d+)?) +(?:\[(?P<cpu>\d+)\] +)?(?P<time>\d+\.\d{6,9}): +"
    r"(?:(?P<period>\d+) +)?(?P<event>\S+):(?: |$)"
)
_PERF_CSV = re.compile(r" *\d+\.\d{9}([,;\t|])(?:[^,;\t|]*\1){3,6}\d+\1\d+[.,]\d\d(?:\1|$)")
_FFPROBE = re.compile(r"(?:frame|packet)([,|])(?!.*_\w+=)")
_SECTION = re.compile(r"(frame|packet|stream|format|program|chapter|subtitle|tags?|log)\b|\s*$")
_USE_SAMPLES = "not a list of samples. Run cyclictest with -v to record each one."


def recognise(lines: Lines) -> Dialect | None:
    head = [lines.shape(line) for line in lines.head]
    if _usual(lines, _CYCLICTEST) or any(map(_CYCLICTEST.match, head)):
        return _matching(lines, _CYCLICTEST, ("thread",))
    if _is_histogram(lines):
        raise InputError(f"this is a histogram, {_USE_SAMPLES}")
    if _usual(lines, re.compile(r"(\x1b\[0+A)?T: *0+ \( *0+\) .*Min:")):
        raise InputError(f"this is cyclictest's summary, {_USE_SAMPLES}")
    if _usual(lines, _PERF_STAT) and any(re.match(r"# +time .*counts", shape) for shape in head):
        return _matching(lines, _PERF_STAT, ("cpu", "event"))
    if _usual(lines, _PERF_SCRIPT) or any(map(_PERF_SCRIPT.match, head[:1])):  # call chains may outnumber samples
        return _matching(lines, _PERF_SCRIPT, ("event",))
    if (perf := _usual(lines, _PERF_CSV)) and not Dialect.of(lines, perf[1]).fits_a_header:
        return _perf_csv(Dialect.of(lines, perf[1]), perf.string)
    sections = all(_SECTION.match(shape) or SIDE_DATA.match(shape) for shape in head)
    if sections and (found := _usual(lines, _FFPROBE)):
        return replace(Dialect.of(lines, found[1]), row=_FFPROBE, series=(0,))
    return None


def check_one_entry(shapes: list[str]) -> None:
    """Without keys, ffprobe's default format gives each entry of a frame a line, so that times pass for sizes."""
    times = "".join("t" if shape.endswith(".000000") else "n" if "." not in shape else "?" for shape in shapes)
    for size in (2, 3, 4):
        if set(times[:size]) == {"t", "n"} and len(times) >= 3 * size and times[size:] == times[:-size]:
            advice = "Have ffprobe write -of csv, or add header = false if they are all samples."
            raise InputError(f"the lines alternate between times and whole numbers. {advice}")


def _usual(lines: Lines, pattern: re.Pattern[str]) -> re.Match[str] | None:
    """A match, if a good share of the lines with digits have one."""
    found = {match: count for shape, count in lines.sample.items() if (match := pattern.match(shape))}
    return next(iter(found)) if 3 * sum(found.values()) > sum(lines.sample.values()) else None


def _is_histogram(lines: Lines) -> bool:
    buckets = [line for line in lines.head if re.fullmatch(r"0{6}(\s+0{6,})+\s*", lines.shape(line))]
    if any(re.match(r"# (Histogram Overflows|Max Latencies):", shape) for shape in lines.shapes):
        return True
    padded = len(buckets) > 1 and all(word[0] == "0" for word in lines.text(buckets[0]).split())
    return padded and (lines.text(buckets[0]).startswith("000000") or "# Histogram" in lines.shapes)


def _matching(lines: Lines, row: re.Pattern[str], series: tuple[str, ...]) -> Dialect:
    matches = [match for shape in lines.shapes if (match := row.match(shape))]
    names = tuple(name for name in row.groupindex if any(match[name] for match in matches))

    def split(line: str) -> list[str]:
        found = row.match(line)
        return [line.strip()] if found is None else [found[name] or "" for name in names]

    places = tuple(names.index(name) for name in series if name in names)
    return replace(Dialect.of(lines, " ", split), row=row, names=names, series=places)


def _perf_csv(dialect: Dialect, shape: str) -> Dialect:
    cells = dialect.split(shape)
    before = ("cpu", "cpus")[: 1 + bool(as_number(cells[3]))] if is_word(cells[1]) else ()
    if as_number(cells[len(before) + 2]) or re.search(r"CPU0+,0+,0+,", shape):
        raise InputError("perf wrote decimal commas between commas. Run it with -x ';' or with LC_ALL=C.")
    names = ("time", *before, "counts", "unit", "event")
    series = tuple(place for place, name in enumerate(names) if name in ("cpu", "event"))
    return replace(dialect, row=re.compile(r" *\d+\.\d{9}"), names=names, series=series)
