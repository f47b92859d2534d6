"""The sheet that every figure is drawn on: its heading, legend, panels and notes, and its files.

Layout is arithmetic in inches, since matplotlib's layout engines would double the time to draw.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import matplotlib
from fontTools import subset
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from censar.common.display import CAUTION
from censar.common.errors import check_choice
from censar.report.figures.style import INK, MUTED, NAME_SIZE, TEXT_SIZE, WARNING, Look, font_file, room, style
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
HEADING = 0.56  # the title and one line of subtitle
LEGEND_GAP = 0.04
LEGEND_LINE = 0.24
LEGEND_HANDLE = 0.33
NOTE_BASELINE = 0.1
MIN_PANEL_WIDTH = 1.3
X_LABEL_OFFSET = 0.24
Y_LABEL_OFFSET = 0.42
Y_AXIS = 0.55  # left of a panel, for its ticks and label
X_AXIS = 0.45  # below a panel, for its ticks and label
X_TICKS = 0.3  # below a panel, for ticks alone

# Characters in a line
SUBTITLE_LENGTH = 115
NOTE_LENGTH = 135
BOLD_NOTE_LENGTH = 115

MIN_ROWS = 3  # of a list, so that a short one keeps its shape
MAX_PANELS_IN_THREES = 18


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


class Sheet(Figure):
    """A figure that pyplot does not hold. It keeps its style when it is drawn, and shows in a notebook."""

    def draw(self, renderer: Any) -> None:
        with style():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with style():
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
    with style():
        figure.savefig(file, format=format, dpi=FILE_DPI, metadata=metadata)
    return file.getvalue()


@dataclass(frozen=True, kw_only=True)
class Row:
    """A row of panels, in inches: its height, the space left of each panel, and the space around the row."""

    height: float
    lefts: Sequence[float]
    below: float = X_AXIS
    right: float = 0.15
    above: float = 0.28

    @property
    def margins(self) -> float:
        """The width that is not panels."""
        return 2 * MARGIN + sum(self.lefts) + self.right


def list_height(rows: int, step: float = LINE) -> float:
    """Return the height of a panel that lists so many rows."""
    return step * rows + PADDING


def grid(panels: int, height: float) -> list[Row]:
    """Return rows for small multiples. A short last row keeps the others' width."""
    across = min(panels, 3 if panels <= MAX_PANELS_IN_THREES else 4)
    step = (INNER_WIDTH - PADDING) / across
    counts = [min(across, panels - start) for start in range(0, panels, across)]
    return [
        Row(height=height, lefts=[0.52] * count, below=0.25, right=PADDING + step * (across - count))
        for count in counts
    ]


def _wrap(text: str, length: int) -> list[str]:
    return textwrap.wrap(text, length, break_on_hyphens=False)


def _foot_lines(note: str, warnings: Sequence[str], caution: bool) -> list[tuple[str, Look]]:
    """Return each line under the panels, with its look."""
    lines: list[tuple[str, Look]] = [(line, {"color": MUTED}) for line in _wrap(note, NOTE_LENGTH)]
    for warning in warnings:
        lines += [(line, {"color": WARNING, "weight": "bold"}) for line in _wrap(warning, BOLD_NOTE_LENGTH)]
    if caution:
        lines.append((CAUTION, {"color": INK}))
    return lines


def _legend_lines(legend: Mapping[str, Look]) -> list[dict[str, Look]]:
    """Break a legend into lines that fit the sheet."""
    lines: list[dict[str, Look]] = []
    free = 0.0
    for name, look in legend.items():
        needed = room([name], TEXT_SIZE) + LEGEND_HANDLE
        if needed > free:
            lines.append({})
            free = INNER_WIDTH
        lines[-1][name] = look
        free -= needed
    return lines


def _place(figure: Figure, below_top: float) -> tuple[float, float]:
    """Return the point on the left margin so many inches below the top, in the figure's coordinates."""
    return MARGIN / figure.get_figwidth(), 1 - below_top / figure.get_figheight()


def _add_legend(figure: Figure, line: Mapping[str, Look], top: float) -> None:
    figure.legend(
        [Line2D([], [], **look) for look in line.values()],
        list(line),
        loc="upper left",
        bbox_to_anchor=_place(figure, top),
        ncols=len(line),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        handletextpad=0.5,
        columnspacing=1.5,
    )


def _add_panels(figure: Figure, row: Row, top: float) -> list[Axes]:
    sheet_width, sheet_height = figure.get_size_inches()
    width = (sheet_width - row.margins) / len(row.lefts)
    bottom = 1 - (top + row.above + row.height) / sheet_height
    left = MARGIN
    axes = []
    for space in row.lefts:
        left += space
        ax = figure.add_axes((left / sheet_width, bottom, width / sheet_width, row.height / sheet_height))
        ax.xaxis.set_label_coords(0.5, -X_LABEL_OFFSET / row.height)  # placed by hand, to skip measuring the ticks
        ax.yaxis.set_label_coords(-Y_LABEL_OFFSET / width, 0.5)
        axes.append(ax)
        left += width
    return axes


def sheet(
    title: str,
    source: Selection | str,
    rows: Sequence[Row],
    note: str = "",
    legend: Mapping[str, Look] | None = None,
    warnings: Sequence[str] = (),
    *,
    caution: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Lay out a figure, and return it with its panels. Whatever shows flags must ask for the ``caution``.

    The fits of a `Selection` that did not converge are named below the panels, before any other ``warnings``.
    """
    if isinstance(source, Selection):
        warnings = [*source.warnings, *warnings]
        source = source.source
    subtitle_lines = _wrap(source, SUBTITLE_LENGTH) or [""]
    legend_lines = _legend_lines(legend or {})
    foot_lines = _foot_lines(note, warnings, caution)
    heading = HEADING + LINE * (len(subtitle_lines) - 1)
    head = heading + LEGEND_LINE * len(legend_lines)
    body = sum(row.above + row.height + row.below for row in rows)
    foot = PADDING + LINE * len(foot_lines)
    width = max(WIDTH, *(row.margins + MIN_PANEL_WIDTH * len(row.lefts) for row in rows))  # long names widen it

    figure = Sheet(figsize=(width, head + body + foot), dpi=SCREEN_DPI)
    figure.set_label(f"{title}. {source}")
    x, y = _place(figure, TITLE_TOP)
    figure.suptitle(title, x=x, y=y, ha="left", va="top", size=11, weight="bold")
    for number, text in enumerate(subtitle_lines):
        figure.text(*_place(figure, SUBTITLE_BASELINE + LINE * number), text, color=MUTED, size=8.5)
    for number, line in enumerate(legend_lines):
        _add_legend(figure, line, heading + LEGEND_GAP + LEGEND_LINE * number)

    top = head
    axes = []
    for row in rows:
        axes += _add_panels(figure, row, top)
        top += row.above + row.height + row.below
    for number, (text, look) in enumerate(foot_lines):
        figure.text(*_place(figure, top + NOTE_BASELINE + LINE * number), text, size=NAME_SIZE, **look)
    return figure, axes
