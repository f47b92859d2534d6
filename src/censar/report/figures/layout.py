"""The sheet that every figure is drawn on: its heading, legend, panels and notes, and its files.

Layout is arithmetic in inches, since matplotlib's layout engines would double the time to draw.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from itertools import pairwise, zip_longest
from typing import Any

import matplotlib
from fontTools import subset
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from censar.common.display import CAUTION
from censar.common.errors import check_choice
from censar.report.figures.style import INK, MUTED, NAME_SIZE, TEXT_SIZE, WARNING, Look, applied, font_file, text_width
from censar.report.selection import Selection

FORMATS = ("png", "pdf")
FILE_DPI = 150
SCREEN_DPI = 100
TRUETYPE = 42  # PostScript's numbers for kinds of embedded font
OUTLINES = 3
TRUETYPE_SUFFIX = ".ttf"
LAYOUT_TABLES = ("GSUB", "GPOS", "GDEF", "MATH", "kern")

# Inches
WIDTH = 8.0
MARGIN = 0.15
INNER_WIDTH = WIDTH - 2 * MARGIN
LINE = 0.155  # a line of a note, or a row of a list
PADDING = 0.1
TITLE_TOP = 0.12
SUBTITLE_BASELINE = 0.47
LEGEND_GAP = 0.13  # below the subtitle
LEGEND_LINE = 0.24
LEGEND_HANDLE = 0.41
MIN_PANEL_WIDTH = 1.3
MIN_PANEL_GAP = 0.4
PANEL_TITLE = 0.28
X_TICKS = 0.28
X_LABEL_OFFSET = 0.24
Y_TICKS = 0.42
AXIS_LABEL = 0.16

# Characters in a line
SUBTITLE_LENGTH = 115
NOTE_LENGTH = 135
BOLD_NOTE_LENGTH = 115

MAX_PANELS_IN_THREES = 18
LEGEND: Look = {"loc": "upper left", "frameon": False, "borderpad": 0, "borderaxespad": 0, "handletextpad": 0.5}


def _drop_ligatures(texts: Sequence[Text]) -> None:
    """A ligature, as in "flag", makes matplotlib 3.11 embed each font twice, and embedding is most of a PDF's cost."""
    for text in texts:
        if hasattr(text, "set_fontfeatures"):
            text.set_fontfeatures(["-liga"])


def _font_type(texts: Sequence[Text]) -> int:
    """Return TrueType, which publishers ask for, unless a label needs a font that is of another kind."""
    characters = {character for text in texts for character in text.get_text()}
    files = {font_file(character) for character in characters if not character.isascii()}
    return TRUETYPE if all(file.lower().endswith(TRUETYPE_SUFFIX) for file in files if file) else OUTLINES


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Embed fonts without their tables for placing glyphs. A PDF never reads them, and they are slow to cut down.

    matplotlib has no setting for this, so the function of fontTools that opens a font for it is wrapped.
    """
    load_font = subset.load_font

    def without_tables(*arguments: Any, **options: Any) -> Any:
        font = load_font(*arguments, **options)
        for table in set(LAYOUT_TABLES).intersection(font.keys()):
            del font[table]
        return font

    subset.load_font = without_tables
    try:
        yield
    finally:
        subset.load_font = load_font


class StyledFigure(Figure):
    """A figure that pyplot does not hold. It keeps its style when it is drawn, and shows in a notebook."""

    def draw(self, renderer: Any) -> None:
        with applied():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with applied():
            return super().get_tightbbox(*args, **kwargs)

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        texts = self.findobj(Text)
        _drop_ligatures(texts)
        # A file of many pages embeds its fonts later, under the user's own setting.
        fonts: dict[Any, int] = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": _font_type(texts)}
        with matplotlib.rc_context(fonts), _without_layout_tables():
            super().savefig(fname, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return image(self, "png"), {"width": round(SCREEN_DPI * self.get_figwidth())}


def image(figure: Figure, format: str = "png") -> bytes:
    """Return a figure as the bytes of a file, with no date in them.

    Parameters
    ----------
    figure
        Any matplotlib figure.
    format
        ``"png"`` or ``"pdf"``.

    Returns
    -------
    bytes
        The file's content.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from censar.report.page import image
    >>> image(Figure(), "pdf")[:4]
    b'%PDF'
    """
    check_choice("format", format, FORMATS)
    file = BytesIO()
    metadata = {"CreationDate": None} if format == "pdf" else {}
    with applied():
        figure.savefig(file, format=format, dpi=FILE_DPI, metadata=metadata)
    return file.getvalue()


def _wrap(text: str, length: int, **look: Any) -> list[tuple[str, Look]]:
    return [(line, look) for line in textwrap.wrap(text, length, break_on_hyphens=False)]


def _legend_lines(legend: Mapping[str, Look]) -> list[dict[str, Look]]:
    """Break a legend into lines that fit the sheet."""
    lines: list[dict[str, Look]] = []
    free = 0.0
    for name, look in legend.items():
        needed = text_width([name], TEXT_SIZE) + PADDING + LEGEND_HANDLE
        if needed > free:
            lines.append({})
            free = INNER_WIDTH
        lines[-1][name] = look
        free -= needed
    return lines


def _beside(ax: Axes, side: str) -> float:
    """Return the inches that a panel needs on its ``"left"`` or ``"right"``, where `axis.write_rows` puts texts."""
    if texts := [text for text in ax.texts if text.get_label() == side]:
        return PADDING + text_width((text.get_text() for text in texts), float(texts[0].get_fontsize()))
    has_ticks = side == "left" and ax.axison and ax.spines["left"].get_visible()
    return Y_TICKS + AXIS_LABEL * bool(ax.get_ylabel()) if has_ticks else 0.0


@dataclass(frozen=True)
class _Row:
    axes: list[Axes]
    columns: int
    height: float | None
    step: float
    above: float
    right: float


class Sheet:
    """A figure in the making: add rows of panels, draw in them, and then let `finish` lay them out."""

    def __init__(self, title: str, source: Selection | str) -> None:
        self.figure = StyledFigure(figsize=(WIDTH, WIDTH), dpi=SCREEN_DPI)
        self._title = title
        self._subtitle = source if isinstance(source, str) else source.source
        self._warnings = [] if isinstance(source, str) else source.warnings
        self._rows: list[_Row] = []

    def row(
        self, panels: int, height: float | None = None, *, step: float = LINE, above: float = 0, right: float = 0
    ) -> list[Axes]:
        """Add a row of panels. Without a ``height`` in inches they are lists, with a ``step`` from name to name.

        ``above`` and ``right`` reserve space for what is neither a panel's title nor a list's texts.
        """
        axes = [self.figure.add_axes((0, 0, 1 / panels, 1)) for _ in range(panels)]
        self._rows.append(_Row(axes, panels, height, step, above, right))
        return axes

    def grid(self, panels: int, height: float) -> list[Axes]:
        """Add small multiples. A short last row keeps the others' width."""
        across = min(panels, 3 if panels <= MAX_PANELS_IN_THREES else 4)
        axes = [self.figure.add_axes((0, 0, 1 / across, 1)) for _ in range(panels)]
        self._rows += [_Row(axes[at : at + across], across, height, 0, 0, 0) for at in range(0, panels, across)]
        return axes

    def _margins(self, columns: int) -> list[float]:
        """Return the space before each column, and after the last. Rows line up wherever they can."""
        first = max(_beside(row.axes[0], "left") for row in self._rows)
        last = max(_beside(row.axes[-1], "right") + row.right for row in self._rows)
        neighbours = [list(pairwise(row.axes)) for row in self._rows if row.columns == columns]
        between = [
            max(_beside(left, "right") + _beside(right, "left") for left, right in filter(None, in_column))
            for in_column in zip_longest(*neighbours)
        ]
        return [MARGIN + first, *(max(gap + PADDING, MIN_PANEL_GAP) for gap in between), MARGIN + last + PADDING]

    def _place_panels(self, top: float) -> tuple[float, float]:
        """Place the panels from so many inches below the top. Return the sheet's width, and where they end."""
        margins = {columns: self._margins(columns) for columns in {row.columns for row in self._rows}}
        width = max(WIDTH, *(sum(each) + MIN_PANEL_WIDTH * columns for columns, each in margins.items()))
        for row in self._rows:
            height = row.height or row.step * _equalise_lists(row.axes) + PADDING
            across = (width - sum(margins[row.columns])) / row.columns
            top += row.above + (PANEL_TITLE if any(ax.get_title("left") for ax in row.axes) else PADDING) + height
            for column, ax in enumerate(row.axes):
                left = sum(margins[row.columns][: column + 1]) + column * across
                ax.set_position((left, -top, across, height))  # in inches, until the sheet's height is known
                ax.xaxis.set_label_coords(0.5, -X_LABEL_OFFSET / height)  # by hand, to skip measuring the ticks
                ax.yaxis.set_label_coords(-Y_TICKS / across, 0.5)
            top += X_TICKS if any(ax.axison for ax in row.axes) else PADDING
            top += AXIS_LABEL * any(ax.get_xlabel() for ax in row.axes)
        return width, top

    def finish(
        self, note: str = "", legend: Mapping[str, Look] = {}, warnings: Sequence[str] = (), *, caution: bool = False
    ) -> Figure:
        """Lay out the figure. Whatever shows flags must ask for the ``caution``.

        The fits that did not converge are named below the panels, before any other ``warnings``.
        """
        head = _wrap(self._subtitle, SUBTITLE_LENGTH, color=MUTED, size=8.5)
        foot = _wrap(note, NOTE_LENGTH, color=MUTED, size=NAME_SIZE)
        for warning in (*self._warnings, *warnings):
            foot += _wrap(warning, BOLD_NOTE_LENGTH, color=WARNING, size=NAME_SIZE, weight="bold")
        foot += _wrap(CAUTION if caution else "", NOTE_LENGTH, color=INK, size=NAME_SIZE)
        legend_lines = _legend_lines(legend)
        legend_top = SUBTITLE_BASELINE + LINE * (len(head) - 1) + LEGEND_GAP
        width, bottom = self._place_panels(legend_top + LEGEND_LINE * len(legend_lines))
        height = bottom + PADDING + LINE * len(foot)

        figure = self.figure
        figure.set_size_inches(width, height)
        figure.set_label(f"{self._title}. {self._subtitle}")
        to_figure = Affine2D().scale(1 / width, 1 / height).translate(0, 1)  # from inches, with 0 at the top
        for ax in (ax for row in self._rows for ax in row.axes):
            ax.set_position(ax.get_position(original=True).transformed(to_figure))
        x, y = to_figure.transform((MARGIN, -TITLE_TOP))
        figure.suptitle(self._title, x=x, y=y, ha="left", va="top", size=11, weight="bold")
        for lines, top in ((head, SUBTITLE_BASELINE), (foot, bottom + PADDING)):
            for number, (text, look) in enumerate(lines):
                figure.text(x, 1 - (top + LINE * number) / height, text, **look)
        for number, line in enumerate(legend_lines):
            handles = [Line2D([], [], **look) for look in line.values()]
            corner = (x, 1 - (legend_top + LEGEND_LINE * number) / height)
            figure.legend(handles, list(line), bbox_to_anchor=corner, ncols=len(line), **LEGEND)
        return figure


def _equalise_lists(axes: list[Axes]) -> int:
    """Give lists that stand side by side the longest one's number of rows, and return that."""
    longest = max((ax.get_ylim() for ax in axes if ax.yaxis_inverted()), key=max)
    for ax in axes:
        if ax.yaxis_inverted():
            ax.set_ylim(longest)
    return round(longest[0] - longest[1])
