"""The sheet that every figure is drawn on: its style, fonts, heading, notes and layout.

Layout is arithmetic in inches, since matplotlib's layout engines would double the time to draw.
"""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from censar.common.caution import CAUTION
from censar.common.errors import check_choice
from censar.report import _words as words
from censar.report._choice import Choice

WIDTH, MARGIN, DPI = 8.0, 0.15, 150
INK, MUTED, FAINT, WARNING = "#1f2429", "#58616a", "#e6e9ec", "#a33f00"
_LINE, _NARROWEST, _NOTE_LENGTH = 0.155, 1.3, 135
_OTHER_SCRIPTS = (
    *("Noto Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans Arabic", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "Noto Sans Ethiopic", "Droid Sans Fallback", "WenQuanYi Zen Hei"),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
)
_STYLE = {
    "font.size": 8,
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
    **{f"{axis}tick.labelsize": 7.5 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


@contextmanager
def style() -> Iterator[None]:
    """Draw in censar's style, whatever the user's. `label` warns of missing glyphs, once."""
    with (
        matplotlib.style.context(["default", _STYLE, {"font.family": _families()}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@cache
def _has_glyph(character: str) -> bool:
    paths = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _families())
    return any(font_manager.get_font(path).get_char_index(ord(character)) for path in paths)


@cache
def _warn_of_glyphs() -> None:
    message = "No installed font has some characters of the labels, so figures show boxes. Install Noto Sans."
    warnings.warn(message, stacklevel=1)


def label(text: object, most: int = 24) -> str:
    """Make a user's text fit for a figure: at most ``most`` characters, with its middle left out."""
    text = words.plain(text)
    if not (text.isascii() or all(map(_has_glyph, text))):
        _warn_of_glyphs()
    return text if len(text) <= most else f"{text[: most - 1 - most // 3]}…{text[-(most // 3) :]}"


def text_width(text: str, size: float) -> float:
    """Return the width of a line in inches."""
    font = font_manager.FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


class Sheet(Figure):
    """A figure that pyplot does not hold. It keeps its style when it is drawn, and shows in a notebook."""

    def draw(self, renderer: Any) -> None:
        with style():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with style():
            return super().get_tightbbox(*args, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return image(self, "png"), {"width": round(100 * self.get_figwidth())}


def image(figure: Figure, format: str = "png") -> bytes:
    """Return a figure as the bytes of a ``"png"`` or ``"pdf"`` file, with no date in them.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from censar.report.page import image
    >>> image(Figure(), "pdf")[:4]
    b'%PDF'
    """
    check_choice("format", format, ("png", "pdf"))
    file, metadata = BytesIO(), {"CreationDate": None} if format == "pdf" else {}
    with style():
        figure.savefig(file, format=format, dpi=DPI, metadata=metadata)
    return file.getvalue()


class Row(NamedTuple):
    """A row of panels: its height, the space left of each panel, and the space below, right and above."""

    height: float
    lefts: Sequence[float]
    below: float = 0.45
    right: float = 0.05
    above: float = 0.28


def sheet(
    title: str,
    source: Choice | str,
    rows: Sequence[Row],
    *,
    note: str = "",
    key: Mapping[str, Mapping[str, Any]] | None = None,
    flags: bool = False,
    doubts: Sequence[str] = (),
) -> tuple[Figure, list[Axes]]:
    """Lay out a figure. ``key`` maps the legend's labels to properties of lines, and ``flags`` adds the caution.

    The fits of a `Choice` that did not converge are named below the panels, as are any other ``doubts``.
    """
    subtitle, doubts = (source, doubts) if isinstance(source, str) else (source.source, source.warnings)
    paragraphs: list[tuple[str, dict[str, Any]]] = [
        (note, {"color": MUTED}),
        *((doubt, {"color": WARNING, "weight": "bold"}) for doubt in doubts),
        (CAUTION if flags else "", {"style": "italic"}),
    ]
    notes = [(textwrap.wrap(text, _NOTE_LENGTH - 20 * ("weight" in look)), look) for text, look in paragraphs if text]
    top = 0.56 + 0.24 * bool(key)
    foot = 0.1 + sum(_LINE * len(lines) for lines, _ in notes)
    height = top + sum(row.above + row.height + row.below for row in rows) + foot
    margins = [2 * MARGIN + sum(row.lefts) + row.right for row in rows]
    needs = [used + _NARROWEST * len(row.lefts) for used, row in zip(margins, rows, strict=True)]
    whole = max(WIDTH, *needs)  # long names widen the sheet
    figure, x = Sheet(figsize=(whole, height), dpi=100), MARGIN / whole
    figure.set_label(f"{title}. {subtitle}")
    figure.suptitle(title, x=x, y=1 - 0.12 / height, ha="left", va="top", size=11, weight="bold")
    figure.text(x, 1 - 0.47 / height, subtitle, color=MUTED, size=8.5)
    if key:
        figure.legend(
            [Line2D([], [], **look) for look in key.values()],
            list(key),
            loc="upper left",
            bbox_to_anchor=(x, 1 - 0.6 / height),
            ncols=len(key),
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handletextpad=0.5,
            columnspacing=1.5,
        )
    for lines, look in notes:
        figure.text(x, (foot - 0.02) / height, "\n".join(lines), va="top", size=7.5, linespacing=1.35, **look)
        foot -= _LINE * len(lines)
    axes = []
    for used, row in zip(margins, rows, strict=True):
        width, left = (whole - used) / len(row.lefts), MARGIN
        top += row.above + row.height
        for space in row.lefts:
            place = ((left + space) / whole, 1 - top / height, width / whole, row.height / height)
            axes.append(ax := figure.add_axes(place))
            ax.xaxis.set_label_coords(0.5, -0.24 / row.height)  # placed by hand, to skip measuring the ticks
            ax.yaxis.set_label_coords(-0.42 / width, 0.5)
            left += space + width
        top += row.below
    return figure, axes


def grid(panels: int, height: float = 1.05) -> list[Row]:
    """Return rows for small multiples. A short last row keeps the others' width."""
    across = min(panels, 3 if panels <= 18 else 4)
    counts = [min(across, panels - start) for start in range(0, panels, across)]
    step = (WIDTH - 2 * MARGIN - 0.1) / across
    return [Row(height, [0.52] * count, 0.25, 0.1 + step * (across - count)) for count in counts]
