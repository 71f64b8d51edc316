"""Names in any script: letters that the usual font lacks are drawn from an installed font that has them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_reported: set[str] = set()


@contextmanager
def any_script(figure: Artist) -> Iterator[None]:
    """Draw `figure` inside this. Letters that no font has get one warning, in place of one each."""
    boxes: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        lacking = set(text.get_text()) - _letters(font_manager.findfont(text.get_fontproperties())) - {"\n"}
        families, left = _fallbacks(frozenset(lacking))
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        boxes |= left
    if boxes - _reported:
        _reported.update(boxes)
        warnings.warn(
            f'no installed font has "{"".join(sorted(boxes)):.20}", so the figure shows boxes. Install one that does, '
            "such as Noto Sans CJK for Chinese, Japanese and Korean (on Debian: apt install fonts-noto-cjk).",
            stacklevel=3,
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """A few families that have these letters, and the letters that none has."""
    families = []
    while letters:
        family, path = max(_installed().items(), key=lambda font: len(letters & _letters(font[1])))
        if not letters & _letters(path):
            break
        families.append(family)
        letters -= _letters(path)
    return families, letters


@cache
def _installed() -> dict[str, str]:
    """Each family's plainest file, sans-serif families first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once and keeps the list, so it misses any that were installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    found: dict[str, str] = {}
    for font in sorted(
        manager.ttflist, key=lambda f: ("Sans" not in f.name, f.name, f.style != "normal", f.weight != 400)
    ):
        if "lastresort" not in font.name.lower().replace(" ", ""):  # it has a box for every letter
            found.setdefault(font.name, font.fname)
    return found


@cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    except (OSError, RuntimeError, ValueError):
        return frozenset()
