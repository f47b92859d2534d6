"""Figures of one fit's pairs: the top flags, the matrix of pi and the ROC curve."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from censar.common.errors import check_choice, check_count
from censar.report import formatting, glossary
from censar.report.figures import axis, marks, public_figure
from censar.report.figures.layout import INNER_WIDTH, MIN_ROWS, Y_AXIS, Row, list_height, sheet
from censar.report.figures.style import (
    BLUE,
    GREEN,
    GUIDE,
    INK,
    KIND_LOOKS,
    MUTED,
    NAME_SIZE,
    NO_LINE,
    SMALL_SIZE,
    Look,
    label,
    pair_labels,
    room,
)
from censar.report.selection import Selection, ranked, require_pairs, select
from censar.runs.results import Results

SHADES = LinearSegmentedColormap.from_list("pi", ["#f6f7f8", "#2b3138"]).with_extremes(bad="white")
DOT: Look = {"ls": "", "mec": "white", "mew": 0.5}
DOTS = {kind: look | DOT for kind, look in (KIND_LOOKS | {"unknown": {"color": GREEN, "marker": "^"}}).items()}
YOUDEN: Look = {"color": INK, "marker": "o", "ls": "", "ms": 5.5, "zorder": 4}
HISTOGRAM_BINS = 25
COLOR_BAR_SHARE = 0.4  # of the matrix's longer side

# The matrix: inches, but for the last three, which are points.
COLOR_BAR_ROOM = 0.75
SIDE_LABEL_ROOM = 0.2
NAMES_LENGTH = 380  # shared by the names along one side
DOT_SIZE_PER_INCH = 46  # of a cell's width
MAX_DOT_SIZE = 8


def _unknown(rows: pd.DataFrame) -> np.ndarray:
    return rows["unknown"].to_numpy(bool) if "unknown" in rows else np.zeros(len(rows), bool)


def _youden_cut(selection: Selection) -> float:
    return float(selection.of("densities")["cut"].iloc[0])


@public_figure
def plot_flags(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    definition: str = "predictive",
    top: int = 20,
) -> Figure:
    """Draw the ``top`` most surprising flags of each kind, with the bands of pi.

    >>> censar.report.plot_flags(results, year=2023, top=10).get_suptitle()
    'The most surprising flags'
    """
    selection = select(results, "flags", year, method, definition)
    by_kind = {kind: ranked(selection.rows, kind) for kind in glossary.KINDS}
    cut = _youden_cut(selection)
    names = {kind: pair_labels(results, rows.head(top)) for kind, rows in by_kind.items()}
    slots = max(MIN_ROWS, *map(len, names.values()))

    lefts = [room(names["under"]), room(names["over"]) + 0.55]
    layout = [Row(height=list_height(slots), lefts=lefts, right=0.38)]
    legend = {f"{kind}: {meaning}": KIND_LOOKS[kind] | NO_LINE for kind, meaning in glossary.MEANINGS.items()}
    note = f"Bars are {selection.band} bands. The dashed line is Youden's cut, {formatting.chance(cut)}. "
    note += f"Percentages are the share of draws that flag the {glossary.row(results)}."
    if definition == "fdr":
        note += " Zeros are flagged and ordered by p_hidden; the rate does not apply to flows."
    figure, axes = sheet("The most surprising flags", selection, layout, note, legend, caution=True)

    for ax, (kind, flagged) in zip(axes, by_kind.items(), strict=True):
        rows = flagged.head(top)
        marks.ranking(ax, rows, marks.with_ends("pi"), KIND_LOOKS[kind], names[kind], slots=slots)
        axis.write_rows(ax, map(formatting.percent, rows["flag_probability"]), right=True, size=SMALL_SIZE, color=MUTED)
        if kind == "over" or definition != "fdr":
            ax.axvline(cut, **GUIDE)
        ax.set(xlim=axis.WIDE_UNIT_RANGE, xticks=[0, 0.5, 1], xlabel="π, the chance of a flow")
        ax.set_title(f"{kind.capitalize()}: {len(rows)} of {len(flagged):,}")
    return figure


def _matrix_sides(rows: pd.DataFrame, totals: pd.DataFrame, top: int) -> list[pd.Index]:
    """Return the exporters and the importers to draw: the same countries, unless the network is bipartite."""
    sides = [totals[totals.index.isin(rows[end])] for end in glossary.PAIR]
    if sum(map(len, sides)) > len(totals):
        sides = [totals, totals]
    chosen = (side.nlargest(top, ["flags", "pi"]) for side in sides)
    return [side.sort_values("pi", ascending=False, kind="stable").index for side in chosen]


def _country_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each country's number of flags and sum of pi, as exporter and importer together."""
    values = rows[["pi"]].assign(flags=rows["flag"] != "none")
    exports = values.groupby(rows["exporter"]).sum()
    imports = values.groupby(rows["importer"]).sum()
    return exports.add(imports, fill_value=0)


def _name_matrix(
    ax: Axes, names: list[list[str]], size: float, cell: float, margin: float, headings: Iterable[str]
) -> None:
    """Write the exporters left of and the importers above a matrix, within ``margin``. That and ``cell`` are inches."""
    exporters, importers = names
    height = cell * len(exporters)
    width = cell * len(importers)
    ax.set_axis_off()
    axis.write_rows(ax, exporters, size=size)
    upright: Look = {"rotation": 90, "rotation_mode": "anchor", "va": "center_baseline"}
    for column, name in enumerate(importers):
        ax.text(column, 1 + axis.TEXT_GAP / height, name, transform=ax.get_xaxis_transform(), size=size, **upright)
    heading: Look = {"transform": ax.transAxes, "color": MUTED, "ha": "center", "va": "center"}
    outside = margin - 0.08
    left, above = headings
    ax.text(-outside / width, 0.5, left, rotation=90, **heading)
    ax.text(0.5, 1 + outside / height, above, **heading)


@public_figure
def plot_pi(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    definition: str = "predictive",
    top: int = 70,
) -> Figure:
    """Draw pi for every exporter and importer, with the flags marked.

    A large network is cut to the ``top`` countries with the most flags.

    >>> censar.report.plot_pi(results).axes[0].images[0].get_array().shape
    (20, 20)
    """
    check_count("top", top, 2)
    selection = select(results, "flags", year, method, definition)
    require_pairs(results)
    listed = glossary.kind_of_row(results).in_every_order(selection.rows)
    totals = _country_totals(listed)
    exporters, importers = _matrix_sides(listed, totals, top)
    rows = listed[listed["exporter"].isin(exporters) & listed["importer"].isin(importers)]
    i = exporters.get_indexer(rows["exporter"])
    j = importers.get_indexer(rows["importer"])
    matrix = np.full((len(exporters), len(importers)), np.nan)
    matrix[i, j] = rows["pi"]
    marked = {kind: rows["flag"].eq(kind).to_numpy() for kind in glossary.KINDS} | {"unknown": _unknown(rows)}

    names = [[label(name, 18) for name in end] for end in (exporters, importers)]
    n = max(matrix.shape)
    size = min(NAME_SIZE, NAMES_LENGTH / n)
    margin = max(room(end, size) for end in names) + SIDE_LABEL_ROOM
    cell = min(INNER_WIDTH - margin - COLOR_BAR_ROOM, 1.5 + 0.3 * n) / n
    height = cell * len(exporters)
    width = cell * len(importers)
    layout = [Row(height=height, lefts=[margin], below=0.12, right=INNER_WIDTH - margin - width, above=margin + 0.05)]
    legend = {f"{name} flag": DOTS[kind] | {"ms": 6} for kind, name in glossary.KINDS.items()}
    if marked["unknown"].any():
        legend["unknown flow"] = DOTS["unknown"] | {"ms": 6}
    note = "Countries are ordered by their expected number of flows."
    if len(listed) < len(totals) * (len(totals) - 1) and np.isnan(matrix).any():
        note += " A white cell is a pair that is not in the network."
    if (shown := len(exporters.union(importers))) < len(totals):
        note += f" These are the {shown} of {len(totals):,} countries with the most flags."
    figure, (ax,) = sheet("π, the chance of each flow", selection, layout, note, legend, caution=True)

    shades = ax.imshow(matrix, SHADES, vmin=0, vmax=1, aspect="auto", interpolation="none")
    for kind, cells in marked.items():
        ax.plot(j[cells], i[cells], **DOTS[kind], ms=min(MAX_DOT_SIZE, DOT_SIZE_PER_INCH * cell), label=kind)
    _name_matrix(ax, names, size, cell, margin, glossary.headings(results).values())
    bar = min(1, COLOR_BAR_SHARE * n / len(exporters))
    beside = ax.inset_axes((1 + 0.18 / width, 1 - bar, 0.12 / width, bar))
    figure.colorbar(shades, beside, ticks=[0, 0.5, 1]).ax.set_title("π")
    return figure


def _share_at_or_above(values: pd.Series, cuts: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(values), cuts) / len(values)


def _histogram(ax: Axes, rows: pd.DataFrame, name: str, kind: str, look: Look) -> None:
    counts, edges = np.histogram(rows["pi"], HISTOGRAM_BINS, range=(0, 1))
    flagged = f"{name}, {formatting.percent(rows['flag'].eq(kind).mean())} flagged"
    ax.stairs(counts / len(rows), edges, color=KIND_LOOKS[kind]["color"], label=flagged, **look)


@public_figure
def plot_roc(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw how well pi tells reported flows from zeros, with Youden's point, at which pairs are flagged.

    >>> censar.report.plot_roc(results, definition="paper").get_suptitle()
    'How well π tells flows from zeros'
    """
    check_choice("definition", definition, glossary.YOUDEN_DEFINITIONS)
    selection = select(results, "flags", year, method, definition)
    rows = selection.rows[~_unknown(selection.rows)]
    flows = rows[rows["reported"]]
    zeros = rows[~rows["reported"]]
    cuts = np.append(np.inf, np.unique(rows["pi"])[::-1])
    fpr = _share_at_or_above(zeros["pi"], cuts)
    tpr = _share_at_or_above(flows["pi"], cuts)
    youden_fpr = zeros["flag"].eq("under").mean()
    youden_tpr = flows["flag"].ne("over").mean()

    legend = {
        f"ROC curve, area {np.trapezoid(tpr, fpr):.3f}": {"color": BLUE},
        f"Youden's point, J = {youden_tpr - youden_fpr:.3f}": YOUDEN,
        "chance": GUIDE,
    }
    layout = [Row(height=2.8, lefts=[Y_AXIS, 0.9])]
    figure, (left, right) = sheet("How well π tells flows from zeros", selection, layout, legend=legend, caution=True)

    left.plot(fpr, tpr, color=BLUE, label="curve")
    left.plot([0, 1], [0, 1], **GUIDE)
    left.plot([youden_fpr], [youden_tpr], **YOUDEN, label="youden")
    axis.unit_square(left, "share of zeros above the cut", "share of flows above the cut")
    left.set_title("ROC curve")

    cut = _youden_cut(selection)
    _histogram(right, zeros, "zeros", "under", {"fill": True, "alpha": 0.45})
    _histogram(right, flows, "flows", "over", {"lw": 1.3})
    right.axvline(cut, color=INK, lw=0.8)
    right.set(title=f"π, with Youden's cut at {formatting.chance(cut)}", xlabel="π", xlim=axis.UNIT_RANGE)
    right.set_ylim(0, 1.25 * right.get_ylim()[1])  # room for the legend
    right.legend(loc="upper right", edgecolor="none", framealpha=0.9)
    axis.percents(right.yaxis)
    return figure
