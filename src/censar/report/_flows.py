"""Figures of the reported flows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.special import ndtri

from censar.report import _marks as marks
from censar.report import _words as words
from censar.report._choice import choose, in_years, years_of
from censar.report._sheet import INK, MARGIN, WIDTH, Row, label, sheet, style
from censar.runs.results import Results

MOST_EDGES, MOST_NAMES = 3000, 90


def _flows(results: Results, year: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the flows, and each year's sizes with its density."""
    rows = choose(results, "flows", year, every_year=True, every_method=True).rows
    status = in_years(results.status[~results.status["failed"]], years_of(rows)).drop_duplicates("year")
    return rows, status.assign(density=status["flows"] / (status["flows"] + status["zeros"]))


def _ring(ax: Axes, flows: pd.DataFrame, countries: pd.Index, names: list[str], reach: float) -> None:
    angle = np.pi / 2 - 2 * np.pi * (np.arange(len(countries)) + 0.5) / len(countries)
    spots = np.column_stack([np.cos(angle), np.sin(angle)])
    ends = np.column_stack([countries.get_indexer(flows[end]) for end in ("exporter", "importer")])
    drawn = ends[np.argsort(-flows["latent"].to_numpy(), kind="stable")[:MOST_EDGES]]
    alpha = float(np.clip(5 / np.sqrt(len(drawn)), 0.06, 0.6))
    ax.add_collection(LineCollection(list(spots[drawn]), color=marks.BLUE, lw=0.45, alpha=alpha))
    partners = np.bincount(ends[:, 0], minlength=len(countries)) / len(countries)
    ax.scatter(spots[:, 0], spots[:, 1], s=(2 + 45 * partners) * min(1, 60 / len(countries)), color=INK, lw=0, zorder=3)
    for name, (x, y), turn in zip(names, 1.06 * spots, np.degrees(angle), strict=False):
        side = {"ha": "left", "rotation": turn} if x >= 0 else {"ha": "right", "rotation": turn + 180}
        ax.text(x, y, name, size=6, va="center", rotation_mode="anchor", **side)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


@style()
def plot_networks(results: Results, *, year: int | None = None) -> Figure:
    """Draw the trade networks of the first and the last year, or of ``year``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> len(censar.report.plot_networks(results).axes)
    2
    """
    rows, status = _flows(results, year)
    status = status.iloc[sorted({0, len(status) - 1})]
    years = years_of(status)
    rows = in_years(rows, years)
    degrees = pd.concat([rows["exporter"], rows["importer"]]).value_counts()
    countries = degrees.sort_index().sort_values(ascending=False, kind="stable").index
    names = [label(name, 14) for name in countries] if len(countries) <= MOST_NAMES else []
    note = "Countries run clockwise from the top by their number of flows. Larger dots export to more countries."
    if status["flows"].max() > MOST_EDGES:
        note += f" Only a year's {MOST_EDGES:,} largest flows are drawn."
    side = (WIDTH - 2 * MARGIN) / 2 if len(years) > 1 else 5.0
    layout = [Row(side, [0] * len(years), 0.05, 0)]
    figure, axes = sheet("The network of reported flows", words.years(years), layout, note=note)
    for ax, each, sizes in zip(axes, years, status.itertuples(), strict=True):
        _ring(ax, in_years(rows, [each]), countries, names, 1.06 / (1 - 2 * marks.room(names, 6) / side))
        size = f"{words.count(sizes.flows, 'flow')} among {sizes.countries:,.0f} countries{words.during([each])}"
        ax.set_title(f"{size}, density {sizes.density:.2f}")
    return figure


def _one_year(rows: pd.DataFrame, status: pd.DataFrame) -> Figure:
    top = rows.groupby("exporter")["value"].agg(["sum", "size"]).nlargest(15, "sum")
    names, sizes = [label(name) for name in top.index], status.iloc[0]
    layout = [Row(marks.STEP * len(top) + 0.2, [marks.room(names), 0.4], right=0.15)]
    key = {f"density of the whole network, {sizes['density']:.1%}": marks.GUIDE}
    source = f"The {len(top)} largest exporters{words.during(status['year'])}"
    figure, (left, right) = sheet("Volume and density", source, layout, key=key)
    left.barh(range(len(top)), top["sum"], 0.65, color=marks.BLUE)
    right.barh(range(len(top)), top["size"] / (sizes["countries"] - 1), 0.65, color=marks.SKY)
    right.axvline(sizes["density"], **marks.GUIDE)
    marks.name_rows(left, names)
    marks.name_rows(right, [], len(top))
    marks.short_axis(left.xaxis)
    marks.percent_axis(right.xaxis)
    left.set(title="Exports", xlabel="in the data's units")
    right.set(title="Reach", xlabel="share of the other countries exported to")
    return figure


@style()
def plot_volumes(results: Results, *, year: int | None = None) -> Figure:
    """Draw the volume of exports and the network's density over the years, or by exporter for one ``year``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> censar.report.plot_volumes(results).get_suptitle()
    'Volume and density'
    """
    rows, status = _flows(results, year)
    if len(years := years_of(rows)) == 1:
        return _one_year(rows, status)
    volumes = rows.groupby(["year", "exporter"])["value"].sum().unstack(fill_value=0)
    top = volumes.sum().nlargest(3).index
    looks: list[marks.Look] = [{"color": INK, "marker": "o", "ms": 2.5}]
    looks += [{"color": c, "marker": m, "ms": 2.5} for c, m in zip(marks.SERIES, "sD^", strict=False)]
    lines = {"all exporters": volumes.sum(axis=1)}
    lines |= {f"{rank}. {label(name)}": volumes[name] for rank, name in enumerate(top, 1)}
    key = dict(zip(lines, looks, strict=False))
    layout = [Row(2.2, [0.5, 0.7], 0.3, 0.1)]
    figure, (left, right) = sheet("Volume and density", words.years(years), layout, key=key)
    for name, values in lines.items():
        left.plot(marks.places(status), values.to_numpy(), **key[name])
    right.plot(marks.places(status), status["density"].to_numpy(), **looks[0])
    for ax, title in ((left, "Exports, in the data's units"), (right, "Density")):
        marks.year_axis(ax, years, 5)
        ax.set_title(title)
    left.set_ylim(bottom=min(0, *(values.min() for values in lines.values())))
    right.set_ylim(0, 1.15 * status["density"].max())
    marks.short_axis(left.yaxis)
    marks.percent_axis(right.yaxis)
    return figure


@style()
def plot_response(results: Results, *, year: int | None = None) -> Figure:
    """Draw the density and the normal Q-Q plot of the standardised flows, of all years or of ``year``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel(countries=20, years=2)
    >>> results = censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False)
    >>> [ax.get_title("left") for ax in censar.report.plot_response(results).axes]
    ['Density', 'Q-Q plot']
    """
    rows, _ = _flows(results, year)
    values = np.sort(rows["latent"].to_numpy())
    values, n = (values - values.mean()) / (values.std() or 1), len(values)
    what = f"standardised {'log ' * (results.about['transform'] == 'log')}flow"
    key = {"reported flows": {"color": marks.BLUE}, "standard normal": marks.GUIDE}
    source = f"{words.count(n, 'flow')}{words.during(rows['year'].unique())}"
    layout = [Row(2.4, [0.5, 0.8])]
    figure, (left, right) = sheet("The distribution of the response", source, layout, key=key)

    width = 0.9 * n**-0.2  # Silverman's bandwidth, for a kernel estimate from fine bins
    counts, edges = np.histogram(values, 400, (min(values[0] - 3 * width, -3), max(values[-1] + 3 * width, 3)))
    x = (edges[1:] + edges[:-1]) / 2
    density = np.exp(-0.5 * ((x[:, None] - x) / width) ** 2) @ counts / (n * width * np.sqrt(2 * np.pi))
    left.fill_between(x, density, color=marks.BLUE, alpha=0.15, lw=0)
    left.plot(x, density, color=marks.BLUE)
    left.plot(x, np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi), **marks.GUIDE)
    left.set(title="Density", xlabel=what, ylim=(0, None))

    normal = ndtri((np.arange(n) + 0.5) / n)
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 400)))
    right.plot(normal[shown], values[shown], "o", color=marks.BLUE, ms=2.2, mew=0)
    right.axline((0, 0), slope=1, **marks.GUIDE)
    right.set(title="Q-Q plot", xlabel="normal quantile", ylabel=what)
    return figure
