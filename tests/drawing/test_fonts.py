import warnings
from functools import cache

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image
from matplotlib.figure import Figure

from ldfenv.drawing import fonts
from ldfenv.drawing.style import name_rows, save


@pytest.fixture
def installed(monkeypatch):
    """The machine's fonts, as a list to add to. At first there are only matplotlib's own."""
    paths, own = [], [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(fonts, "_reported", set())
    for name in ("_installed", "_fallbacks"):
        monkeypatch.setattr(fonts, name, cache(getattr(fonts, name).__wrapped__))
    return paths


def solid_font(path):
    """Its one letter is a filled square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord("中"): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    font.setupHorizontalHeader(ascent=1000, descent=0)
    font.setupNameTable({"familyName": "Solid", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def test_a_chinese_name_is_drawn_with_a_font_that_has_it(installed, tmp_path):
    installed.append(solid_font(tmp_path / "solid.ttf"))
    figure = Figure((3, 3))
    axes = figure.add_axes((0.9, 0.1, 0.05, 0.8))
    name_rows(axes, ("中",))
    axes.set_ylim(-1, 1)
    axes.tick_params(labelsize=72)
    with warnings.catch_warnings(action="error"):
        save(figure, tmp_path / "f.png")
    ink = np.sum(image.imread(tmp_path / "f.png")[:, :280, 0] < 0.5)
    assert ink == pytest.approx(110**2, rel=0.05)  # 72 points are an inch


def test_with_no_such_font_one_warning_names_the_fix(installed, tmp_path):
    figure = Figure((1, 1))
    figure.suptitle("视频 vidéo")
    with warnings.catch_warnings(record=True, action="always") as heard:
        save(figure, tmp_path / "f.png")
        save(figure, tmp_path / "f.pdf")
    [warning] = heard
    assert all(words in str(warning.message) for words in ('"视频"', "fonts-noto-cjk"))
