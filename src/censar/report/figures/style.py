"""The figures' colours, style and fonts. Colours are Okabe and Ito's, and shapes repeat what they say."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Final

import matplotlib.style
import pandas as pd
from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from censar.report import formatting, glossary
from censar.runs.results import Results

Look = dict[str, Any]  # matplotlib's properties of a line or a text

INK = "#1f2429"
MUTED = "#58616a"
FAINT = "#e6e9ec"
BARS = "#c5cbd1"
WARNING = "#a33f00"
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
VERMILION = "#d55e00"
SKY = "#56b4e9"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)
MARKERS = ("o", "s", "D", "^", "v", "P", "*")  # one more than the colours, so 42 series differ
FIRST_DASHES = ("-", (0, (3, 2)), (0, (1, 1.5)))
LONG_DASH = (5, 2)
DOT = (1, 2)

KINDS: dict[str, Look] = {
    "under": {"color": VERMILION, "marker": "o"},
    "over": {"color": BLUE, "marker": "s"},
}
NO_LINE: Look = {"ls": ""}
NOT_FLAGGED: Look = {"color": MUTED, "marker": "D", "ls": ""}
HOLLOW: Look = {"color": MUTED, "marker": "o", "mfc": "white", "ls": ""}
FAILURE: Look = {"color": VERMILION, "marker": "X", "ls": "", "ms": 5.5, "mew": 0, "zorder": 4}
GUIDE: Look = {"color": MUTED, "lw": 0.8, "ls": (0, (4, 3))}

POINTS_PER_INCH = 72
TEXT_SIZE = 8.0  # points
NAME_SIZE = 7.5  # of a row's name
SMALL_SIZE = 7.0
NAMES_MEASURED = 12  # measuring is slow, so only the longest are
MAIN_FONT = "DejaVu Sans"
OTHER_SCRIPTS = (
    *("Noto Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans Arabic", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "Noto Sans Ethiopic", "Droid Sans Fallback", "WenQuanYi Zen Hei"),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
)
# A file's writer reads these both while and after a figure is drawn, so the style must leave them alone.
FILE_SETTINGS: Final = ("pdf.fonttype", "ps.fonttype")
STYLE = {
    "font.size": TEXT_SIZE,
    "text.color": INK,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    **{f"{axis}tick.color": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": NAME_SIZE for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}


def series_look(position: int) -> Look:
    """Return the colour and marker of one of any number of series."""
    return {"color": SERIES[position % len(SERIES)], "marker": MARKERS[position % len(MARKERS)]}


def dashes(position: int) -> Any:
    """Return a line style for any position: solid, dashed, dotted, then a long dash with ever more dots."""
    if position < len(FIRST_DASHES):
        return FIRST_DASHES[position]
    dots = position - len(FIRST_DASHES) + 1
    return 0, LONG_DASH + DOT * dots


def method_look(results: Results, method: str) -> Look:
    """Return a method's look, which follows its place in the run and so is the same in every figure."""
    return series_look(list(results.status["method"].unique()).index(method))


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [MAIN_FONT, *(name for name in OTHER_SCRIPTS if name in installed)]


@contextmanager
def applied() -> Iterator[None]:
    """Draw in censar's style, whatever the user's. `label` warns of missing glyphs, once."""
    kept: dict[str, Any] = {name: matplotlib.rcParams[name] for name in FILE_SETTINGS}
    with (
        matplotlib.style.context(["default", STYLE, {"font.family": _families()}, kept]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@cache
def font_file(character: str) -> str | None:
    """Return the file of the font that draws a character, if any does."""
    for family in _families():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(path).get_char_index(ord(character)):
            return str(path)
    return None


@cache
def warn_of_missing_glyphs() -> None:
    """Warn on the first call only."""
    message = "No installed font has some characters of the labels, so figures show boxes. Install Noto Sans."
    warnings.warn(message, stacklevel=1)


def label(text: object, max_length: int = 24) -> str:
    """Make a user's text fit for a figure: at most ``max_length`` characters, with its middle left out."""
    text = formatting.plain(text)
    if not (text.isascii() or all(map(font_file, text))):
        warn_of_missing_glyphs()
    if len(text) <= max_length:
        return text
    tail = max_length // 3
    head = max_length - tail - len("…")
    return f"{text[:head]}…{text[-tail:]}"


def labels(texts: Iterable[object], max_length: int = 24) -> list[str]:
    return [label(text, max_length) for text in texts]


def pair_labels(results: Results, rows: pd.DataFrame) -> list[str]:
    """Name each row's pair, or its place."""
    link = glossary.kind_of_row(results).link
    keys = glossary.keys(results)
    return [formatting.pair(*labels(names), link=link) for names in rows[keys].itertuples(index=False)]


def _width(text: str, size: float) -> float:
    font = font_manager.FontProperties(size=size)
    points, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return points / POINTS_PER_INCH


def text_width(names: Iterable[str], size: float = NAME_SIZE) -> float:
    """Return the inches of the widest name."""
    longest = sorted(set(names), key=lambda name: (-len(name.encode()), name))[:NAMES_MEASURED]
    return max((_width(name, size) for name in longest), default=0)
