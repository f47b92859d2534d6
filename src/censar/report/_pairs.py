"""Figures of one fit's pairs: the top flags, the matrix of pi and the ROC curve."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from censar.common.errors import check_choice, check_count
from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import choose, ranked
from censar.report._sheet import INK, MARGIN, MUTED, WIDTH, Row, label, sheet, style
from censar.runs.results import Results

SHADES = LinearSegmentedColormap.from_list("pi", ["#f6f7f8", "#2b3138"]).with_extremes(bad="white")


def _unknown(rows: pd.DataFrame) -> np.ndarray:
    return rows["unknown"].to_numpy(bool) if "unknown" in rows else np.zeros(len(rows), bool)


@style()
def plot_flags(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    definition: str = "predictive",
    top: int = 20,
) -> Figure:
    """Draw the ``top`` most surprising flags of each kind, with the bands of pi.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_flags(results, year=2023, top=10).get_suptitle()
    'The most surprising flags'
    """
    check_count("top", top)
    choice = choose(results, "flags", year, method, definition)
    found = {kind: ranked(choice.rows, kind) for kind in words.KINDS}
    cut = choice.of("densities")["cut"].iloc[0]
    names = {kind: marks.pair_labels(rows.head(top)) for kind, rows in found.items()}
    slots = max(3, *map(len, names.values()))
    lefts = [marks.room(names["under"]), marks.room(names["over"]) + 0.55]
    key = {f"{kind}: {meaning}": marks.KINDS[kind] | {"ls": ""} for kind, meaning in words.MEANINGS.items()}
    note = f"Bars are {choice.band} bands. The dashed line is Youden's cut, {words.chance(cut)}. "
    note += "Percentages are the share of draws that flag the pair."
    note += " Zeros are flagged and ordered by p_hidden." * (definition == "fdr")
    layout = [Row(marks.STEP * slots + 0.1, lefts, right=0.38)]
    figure, axes = sheet("The most surprising flags", choice, layout, note=note, key=key, flags=True)
    for ax, (kind, everything) in zip(axes, found.items(), strict=True):
        rows = everything.head(top)
        marks.intervals(ax, rows, ("pi", "pi_lower", "pi_upper"), marks.KINDS[kind])
        marks.name_rows(ax, names[kind], slots)
        marks.write_rows(ax, map(words.percent, rows["flag_probability"]), right=True, size=7, color=MUTED)
        if (kind, definition) != ("under", "fdr"):
            ax.axvline(cut, **marks.GUIDE)
        ax.set(xlim=(-0.04, 1.04), xticks=[0, 0.5, 1], xlabel="π, the chance of a flow")
        ax.set_title(f"{kind.capitalize()}: {len(rows)} of {len(everything):,}")
        if not len(rows):
            marks.say_empty(ax, "No pair is flagged")
    return figure


@style()
def plot_pi(
    results: Results,
    *,
    year: int | None = None,
    method: str | None = None,
    definition: str = "predictive",
    top: int = 70,
) -> Figure:
    """Draw pi for every exporter and importer, with the flags marked.

    A large network is cut to the ``top`` countries with the most flags. The fit is the last year's by default,
    by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_pi(results).axes[0].images[0].get_array().shape
    (20, 20)
    """
    check_count("top", top, 2)
    choice = choose(results, "flags", year, method, definition)
    rows = choice.rows.assign(flagged=choice.rows["flag"] != "none")
    sums = rows.groupby("exporter")[["flagged", "pi"]].sum() + rows.groupby("importer")[["flagged", "pi"]].sum()
    countries = sums.nlargest(top, ["flagged", "pi"]).sort_values("pi", ascending=False, kind="stable").index
    rows = rows[rows["exporter"].isin(countries) & rows["importer"].isin(countries)]
    i, j = (countries.get_indexer(rows[end]) for end in ("exporter", "importer"))
    n, matrix = len(countries), np.full((len(countries), len(countries)), np.nan)
    matrix[i, j] = rows["pi"]

    names, size = [label(name, 18) for name in countries], min(7.5, 380 / n)
    space = marks.room(names, size) + 0.2
    side = min(WIDTH - 2 * MARGIN - space - 0.75, 0.3 * n + 1.5)
    dot: marks.Look = {"ls": "", "mec": "white", "mew": 0.5}
    looks: dict[str, marks.Look] = {"under": marks.KINDS["under"] | dot, "over": marks.KINDS["over"] | dot}
    looks["unknown"] = {"color": marks.GREEN, "marker": "^"} | dot
    chosen = {kind: rows["flag"].eq(kind).to_numpy() for kind in words.KINDS} | {"unknown": _unknown(rows)}
    key = {f"{name} flag": looks[kind] | {"ms": 6} for kind, name in words.KINDS.items()}
    key |= {"unknown flow": looks["unknown"] | {"ms": 6}} if chosen["unknown"].any() else {}
    note = "Countries are ordered by their expected number of flows."
    note += f" These are the {n} of {len(sums):,} countries with the most flags." * (n < len(sums))
    layout = [Row(side, [space], 0.12, WIDTH - 2 * MARGIN - space - side, space + 0.05)]
    figure, (ax,) = sheet("π, the chance of each flow", choice, layout, note=note, key=key, flags=True)
    shades = ax.imshow(matrix, SHADES, vmin=0, vmax=1, aspect="auto", interpolation="none")
    for kind, look in looks.items():
        ax.plot(j[chosen[kind]], i[chosen[kind]], **look, ms=min(8, 46 * side / n), label=kind)
    ax.set_axis_off()
    marks.write_rows(ax, names, size=size)
    upright: marks.Look = {"rotation": 90, "rotation_mode": "anchor", "va": "center_baseline"}
    for place, name in enumerate(names):
        ax.text(place, 1 + 0.06 / side, name, transform=ax.get_xaxis_transform(), size=size, **upright)
    heading: marks.Look = {"transform": ax.transAxes, "color": MUTED, "ha": "center", "va": "center"}
    ax.text(-(space - 0.08) / side, 0.5, "exporter", rotation=90, **heading)
    ax.text(0.5, 1 + (space - 0.08) / side, "importer", **heading)
    bar = figure.colorbar(shades, ax.inset_axes((1 + 0.18 / side, 0.6, 0.12 / side, 0.4)), ticks=[0, 0.5, 1])
    bar.ax.set_title("π")
    return figure


@style()
def plot_roc(
    results: Results, *, year: int | None = None, method: str | None = None, definition: str = "predictive"
) -> Figure:
    """Draw how well pi tells reported flows from zeros, with Youden's point, at which pairs are flagged.

    The fit is the last year's by default, by a converged Bayesian method if there is one.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_roc(results, definition="paper").get_suptitle()
    'How well π tells flows from zeros'
    """
    check_choice("definition", definition, ("predictive", "paper"))
    choice = choose(results, "flags", year, method, definition)
    rows, cut = choice.rows[~_unknown(choice.rows)], choice.of("densities")["cut"].iloc[0]
    flows, zeros = (np.sort(rows.loc[rows["reported"] == each, "pi"]) for each in (True, False))
    cuts = np.append(np.inf, np.unique(rows["pi"])[::-1])
    fpr, tpr = (1 - np.searchsorted(values, cuts) / len(values) for values in (zeros, flows))
    x, y = rows["flag"].eq("under").sum() / len(zeros), 1 - rows["flag"].eq("over").sum() / len(flows)

    point: marks.Look = {"color": INK, "marker": "o", "ls": "", "ms": 5.5, "zorder": 4}
    key = {f"ROC curve, area {np.trapezoid(tpr, fpr):.3f}": {"color": marks.BLUE}}
    key |= {f"Youden's point, J = {y - x:.3f}": point, "chance": marks.GUIDE}
    layout = [Row(2.8, [0.55, 0.9])]
    figure, (left, right) = sheet("How well π tells flows from zeros", choice, layout, key=key, flags=True)
    left.plot(fpr, tpr, color=marks.BLUE, label="curve")
    left.plot([0, 1], [0, 1], **marks.GUIDE)
    left.plot([x], [y], **point, label="youden")
    marks.unit_square(left, "share of zeros above the cut", "share of flows above the cut")
    left.set_title("ROC curve")
    edges = np.linspace(0, 1, 26)
    for name, values, kind in (("zeros", zeros, "under"), ("flows", flows, "over")):
        shares, color = np.histogram(values, edges)[0] / len(values), marks.KINDS[kind]["color"]
        flagged = f"{name}, {words.percent(x if kind == 'under' else 1 - y)} flagged"
        look: marks.Look = {"fill": True, "alpha": 0.45} if kind == "under" else {"lw": 1.3}
        right.stairs(shares, edges, color=color, label=flagged, **look)
    right.axvline(cut, color=INK, lw=0.8)
    right.set(title=f"π, with Youden's cut at {words.chance(cut)}", xlabel="π", xlim=(-0.02, 1.02))
    right.set_ylim(0, 1.25 * right.get_ylim()[1])
    right.legend(loc="upper right", edgecolor="none", framealpha=0.9)
    marks.percent_axis(right.yaxis)
    return figure
