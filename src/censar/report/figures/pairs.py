"""Figures of one fit's pairs: the top flags, the matrix of pi and the ROC curve."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from censar.common.errors import check_choice, check_count
from censar.report import formatting, glossary
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import INNER_WIDTH, PADDING, Sheet
from censar.report.figures.style import BLUE, GUIDE, INK, MUTED, NO_LINE, Look
from censar.report.selection import Selection, ranked, require_pairs, select
from censar.runs.results import Results

SHADES = LinearSegmentedColormap.from_list("pi", ["#f6f7f8", "#2b3138"]).with_extremes(bad="white")
DOT: Look = {"ls": "", "mec": "white", "mew": 0.5}
DOTS = {kind: look | DOT for kind, look in (style.KINDS | {"unknown": {"color": style.GREEN, "marker": "^"}}).items()}
YOUDEN: Look = {"color": INK, "marker": "o", "ls": "", "ms": 5.5, "zorder": 4}
HISTOGRAM_BINS = 25
COLOR_BAR_SHARE = 0.4  # of the matrix's longer side

# The matrix: inches, but for the last three, which are points.
COLOR_BAR_ROOM = 0.75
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
    cut = _youden_cut(selection)
    sheet = Sheet("The most surprising flags", selection)
    for ax, (kind, look) in zip(sheet.row(2), style.KINDS.items(), strict=True):
        flagged = ranked(selection.rows, kind)
        rows = flagged.head(top)
        marks.ranking(ax, rows, marks.with_ends("pi"), look, style.pair_labels(results, rows), **axis.CHANCES)
        axis.write_rows(
            ax, map(formatting.percent, rows["flag_probability"]), "right", size=style.SMALL_SIZE, color=MUTED
        )
        ax.set(title=f"{kind.capitalize()}: {len(rows)} of {len(flagged):,}", xlabel="π, the chance of a flow")
        if kind == "over" or definition != "fdr":
            ax.axvline(cut, **GUIDE)
    note = f"Bars are {selection.band} bands. The dashed line is Youden's cut, {formatting.chance(cut)}. "
    note += f"Percentages are the share of draws that flag the {glossary.row(results)}."
    if definition == "fdr":
        note += " Zeros are flagged and ordered by p_hidden; the rate does not apply to flows."
    legend = {f"{kind}: {meaning}": style.KINDS[kind] | NO_LINE for kind, meaning in glossary.MEANINGS.items()}
    return sheet.finish(note, legend, caution=True)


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


def _matrix_panel(sheet: Sheet, left: list[str], above: list[str]) -> tuple[Axes, float]:
    """Add a panel of square cells with their rows' and columns' names. Return it with a cell's side in inches."""
    n = max(len(left), len(above))
    size = min(style.NAME_SIZE, NAMES_LENGTH / n)
    free = INNER_WIDTH - style.text_width(left, size) - 2 * PADDING
    cell = min(free - COLOR_BAR_ROOM, 1.5 + 0.3 * n) / n
    (ax,) = sheet.row(1, cell * len(left), above=style.text_width(above, size), right=free - cell * len(above))
    ax.set_axis_off()
    axis.write_rows(ax, left, size=size)
    upright: Look = {"rotation": 90, "rotation_mode": "anchor", "va": "center_baseline", "size": size}
    for column, name in enumerate(above):
        ax.text(column, 1 + axis.TEXT_GAP / (cell * len(left)), name, transform=ax.get_xaxis_transform(), **upright)
    return ax, cell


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

    sheet = Sheet("π, the chance of each flow", selection)
    ax, cell = _matrix_panel(sheet, style.labels(exporters, 18), style.labels(importers, 18))
    shades = ax.imshow(matrix, SHADES, vmin=0, vmax=1, aspect="auto", interpolation="none")
    for kind, cells in marked.items():
        ax.plot(j[cells], i[cells], **DOTS[kind], ms=min(MAX_DOT_SIZE, DOT_SIZE_PER_INCH * cell), label=kind)
    width = cell * len(importers)
    bar = min(1, COLOR_BAR_SHARE * max(matrix.shape) / len(exporters))
    beside = ax.inset_axes((1 + 0.18 / width, 1 - bar, 0.12 / width, bar))
    sheet.figure.colorbar(shades, beside, ticks=[0, 0.5, 1]).ax.set_title("π")

    legend = {f"{name} flag": DOTS[kind] | {"ms": 6} for kind, name in glossary.KINDS.items()}
    if marked["unknown"].any():
        legend["unknown flow"] = DOTS["unknown"] | {"ms": 6}
    note = "A row is the {} and a column the {}. ".format(*glossary.headings(results).values())
    note += "Countries are ordered by their expected number of flows."
    if len(listed) < len(totals) * (len(totals) - 1) and np.isnan(matrix).any():
        note += " A white cell is a pair that is not in the network."
    if (shown := len(exporters.union(importers))) < len(totals):
        note += f" These are the {shown} of {len(totals):,} countries with the most flags."
    return sheet.finish(note, legend, caution=True)


def _share_at_or_above(values: pd.Series, cuts: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(values), cuts) / len(values)


def _histogram(ax: Axes, rows: pd.DataFrame, name: str, kind: str, look: Look) -> None:
    counts, edges = np.histogram(rows["pi"], HISTOGRAM_BINS, range=(0, 1))
    flagged = f"{name}, {formatting.percent(rows['flag'].eq(kind).mean())} flagged"
    ax.stairs(counts / len(rows), edges, color=style.KINDS[kind]["color"], label=flagged, **look)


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
    sheet = Sheet("How well π tells flows from zeros", selection)
    left, right = sheet.row(2, 2.8)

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
    return sheet.finish(legend=legend, caution=True)
