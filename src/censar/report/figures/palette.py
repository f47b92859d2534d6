"""The colours and looks that the figures share. Colours are Okabe and Ito's, and shapes repeat what they say."""

from typing import Any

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
