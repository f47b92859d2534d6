"""Figures of the reported flows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde, norm

from censar.common.phrases import count, during, in_year, period
from censar.models.rows import Rows
from censar.report.figures import axis, marks, public_figure, style
from censar.report.figures.layout import INNER_WIDTH, PADDING, Sheet
from censar.report.figures.style import BLUE, GUIDE, INK, Look
from censar.report.glossary import PAIR, kind_of_row
from censar.report.selection import in_years, require_pairs, select, years_of
from censar.runs.results import Results

MAX_EDGES = 3000
MAX_NAMES = 90
RING_NAME_SIZE = 6
RING_NAME_RADIUS = 1.06
FULL_SIZE_COUNTRIES = 60  # a ring of more has smaller dots
COUNTRIES_AS_BARS = 15
COUNTRIES_AS_LINES = 3
CURVE_POINTS = 400
SILVERMAN = 0.9  # the kernel's bandwidth is this times n^(-1/5) standard deviations
TAIL = 3  # standard deviations of the kernel, and of the normal, that the density's axis covers


def _flows(results: Results, year: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the flows, and each year's sizes with its density."""
    flows = select(results, "flows", year, every_year=True, every_method=True).rows
    fitted = results.status[~results.status["failed"]]
    sizes = in_years(fitted, years_of(flows)).drop_duplicates("year")
    return flows, sizes.assign(density=sizes["flows"] / (sizes["flows"] + sizes["zeros"]))


def _ring(ax: Axes, flows: pd.DataFrame, countries: pd.Index, names: list[str], kind: type[Rows]) -> None:
    n = len(countries)
    angles = np.pi / 2 - 2 * np.pi * (np.arange(n) + 0.5) / n
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.column_stack([countries.get_indexer(flows[side]) for side in PAIR])
    largest = edges[np.argsort(-flows["latent"].to_numpy(), kind="stable")[:MAX_EDGES]]
    opacity = float(np.clip(5 / np.sqrt(len(largest)), 0.06, 0.6))  # the more lines, the fainter
    ax.add_collection(LineCollection(list(places[largest]), color=BLUE, lw=0.45, alpha=opacity))

    reach = np.bincount(countries.get_indexer(kind.in_every_order(flows)["exporter"]), minlength=n) / n
    areas = (2 + 45 * reach) * min(1, FULL_SIZE_COUNTRIES / n)
    ax.scatter(places[:, 0], places[:, 1], s=areas, color=INK, lw=0, zorder=3)
    for name, (x, y), degrees in zip(names, RING_NAME_RADIUS * places, np.degrees(angles), strict=False):
        upright = {"ha": "left", "rotation": degrees} if x >= 0 else {"ha": "right", "rotation": degrees + 180}
        ax.text(x, y, name, size=RING_NAME_SIZE, va="center", rotation_mode="anchor", **upright)
    ax.set_axis_off()


@public_figure
def plot_networks(results: Results, *, year: int | None = None) -> Figure:
    """Draw the trade networks of the first and the last year, or of ``year``.

    >>> len(censar.report.plot_networks(results).axes)
    2
    """
    flows, sizes = _flows(results, year)
    require_pairs(results)
    first_and_last = sizes.iloc[sorted({0, len(sizes) - 1})]
    years = years_of(first_and_last)
    flows = in_years(flows, years)
    degrees = pd.concat([flows["exporter"], flows["importer"]]).value_counts()
    countries = degrees.sort_index().sort_values(ascending=False, kind="stable").index
    kind = kind_of_row(results)
    listed = kind.in_every_order(flows)
    exports = countries.isin(listed["exporter"])
    bipartite = not countries[exports].isin(listed["importer"]).any()
    if bipartite:
        countries = countries[exports].append(countries[~exports])
    names = style.labels(countries, 14) if len(countries) <= MAX_NAMES else []
    order = "Exporters and then importers" if bipartite else "Countries"
    note = f"{order} run clockwise from the top by their number of flows. Larger dots have more {kind.role.partners}."
    if first_and_last["flows"].max() > MAX_EDGES:
        note += f" Only a year's {MAX_EDGES:,} largest flows are drawn."

    side = INNER_WIDTH / 2 if len(years) > 1 else 5.0
    radius = RING_NAME_RADIUS / (1 - 2 * (style.text_width(names, RING_NAME_SIZE) + PADDING) / side)  # with the names
    sheet = Sheet("The network of reported flows", period(years))
    for ax, shown, size in zip(sheet.row(len(years), side), years, first_and_last.itertuples(), strict=True):
        _ring(ax, in_years(flows, [shown]), countries, names, kind)
        ax.set(xlim=(-radius, radius), ylim=(-radius, radius), aspect="equal")
        scope = f"{count(size.flows, 'flow')} among {size.countries:,.0f} countries{in_year(shown)}"
        ax.set_title(f"{scope}, density {size.density:.2f}")
    return sheet.finish(note)


def _volumes_by_country(flows: pd.DataFrame, size: pd.Series, kind: type[Rows]) -> Figure:
    role = kind.role
    by_country = kind.in_every_order(flows).groupby("exporter")["value"]
    top = by_country.agg(volume="sum", partners="size").nlargest(COUNTRIES_AS_BARS, "volume")
    names = style.labels(top.index)
    others = size["countries"] - 1
    complete = size[["flows", "zeros", "unknown"]].sum() * len(kind.key_orders) == size["countries"] * others
    density = f"density of the whole network, {size['density']:.1%}"
    subtitle = f"The top {len(top)} {role.many} by volume{in_year(size['year'])}{'' if complete else f'; {density}'}"
    sheet = Sheet("Volume and density", subtitle)
    left, right = sheet.row(2)

    marks.bars(left, top["volume"], BLUE, names, title=role.flows.capitalize(), xlabel="in the data's units")
    axis.amounts(left.xaxis)
    if complete:
        marks.bars(
            right, top["partners"] / others, style.SKY, [], title="Reach", xlabel=f"share of possible {role.partners}"
        )
        right.axvline(size["density"], **GUIDE)
        axis.percents(right.xaxis)
    else:  # not every country is a possible partner
        marks.bars(right, top["partners"], style.SKY, [], title="Reach", xlabel=f"number of {role.partners}")
        axis.whole_numbers(right.xaxis, 5)
    return sheet.finish(legend={density: GUIDE} if complete else {})


def _volumes_by_year(flows: pd.DataFrame, sizes: pd.DataFrame, kind: type[Rows]) -> Figure:
    volumes = kind.in_every_order(flows).groupby(["year", "exporter"])["value"].sum().unstack(fill_value=0)
    total_look: Look = {"color": INK, "marker": "o", "ms": 2.5}
    total = f"all {kind.role.many}"
    lines = {total: flows.groupby("year")["value"].sum()}
    legend = {total: total_look}
    for rank, exporter in enumerate(volumes.sum().nlargest(COUNTRIES_AS_LINES).index):
        name = f"{rank + 1}. {style.label(exporter)}"
        lines[name] = volumes[exporter]
        legend[name] = style.series_look(rank) | {"ms": 2.5}
    years = years_of(flows)
    sheet = Sheet("Volume and density", period(years))
    left, right = sheet.row(2, 2.2)

    x = marks.year_positions(sizes)
    for name, values in lines.items():
        left.plot(x, values.to_numpy(), **legend[name])
    axis.years(left, years, ticks=5)
    axis.amounts(left.yaxis)
    lowest = min(values.min() for values in lines.values())
    left.set(title=f"{kind.role.flows.capitalize()}, in the data's units", ylim=(min(0, lowest), None))

    right.plot(x, sizes["density"].to_numpy(), **total_look)
    axis.years(right, years, ticks=5, title="Density", ylim=(0, 1.15 * sizes["density"].max()))
    axis.percents(right.yaxis)
    return sheet.finish(legend=legend)


@public_figure
def plot_volumes(results: Results, *, year: int | None = None) -> Figure:
    """Draw the volume of exports and the network's density over the years, or by exporter for one ``year``.

    >>> censar.report.plot_volumes(results).get_suptitle()
    'Volume and density'
    """
    flows, sizes = _flows(results, year)
    require_pairs(results)
    kind = kind_of_row(results)
    return _volumes_by_year(flows, sizes, kind) if len(sizes) > 1 else _volumes_by_country(flows, sizes.iloc[0], kind)


def _density(ax: Axes, standardised: np.ndarray) -> None:
    bandwidth = SILVERMAN * len(standardised) ** -0.2
    lowest = min(standardised.min() - TAIL * bandwidth, -TAIL)
    highest = max(standardised.max() + TAIL * bandwidth, TAIL)
    x = np.linspace(lowest, highest, CURVE_POINTS)
    if standardised.any():
        density = gaussian_kde(standardised, bandwidth)(x)
        ax.fill_between(x, density, color=BLUE, alpha=0.15, lw=0)
        ax.plot(x, density, color=BLUE)
    else:
        axis.say_empty(ax, "All flows are of one size")
    ax.plot(x, norm.pdf(x), **GUIDE)


def _quantiles(ax: Axes, standardised: np.ndarray) -> None:
    n = len(standardised)
    normal = norm.ppf((np.arange(n) + 0.5) / n)
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], CURVE_POINTS)))
    ax.plot(normal[shown], np.sort(standardised)[shown], "o", color=BLUE, ms=2.2, mew=0)
    ax.axline((0, 0), slope=1, **GUIDE)


@public_figure
def plot_response(results: Results, *, year: int | None = None) -> Figure:
    """Draw the density and the normal Q-Q plot of the standardised flows, of all years or of ``year``.

    >>> [ax.get_title("left") for ax in censar.report.plot_response(results).axes]
    ['Density', 'Q-Q plot']
    """
    flows, _ = _flows(results, year)
    latent = flows["latent"].to_numpy()
    standardised = (latent - latent.mean()) / latent.std() if np.ptp(latent) else np.zeros(len(latent))
    quantity = "standardised log flow" if results.about["transform"] == "log" else "standardised flow"
    sheet = Sheet("The distribution of the response", f"{count(len(flows), 'flow')}{during(flows['year'].unique())}")
    left, right = sheet.row(2, 2.4)
    _density(left, standardised)
    left.set(title="Density", xlabel=quantity, ylim=(0, None))
    _quantiles(right, standardised)
    right.set(title="Q-Q plot", xlabel="normal quantile", ylabel=quantity)
    return sheet.finish(legend={"reported flows": {"color": BLUE}, "standard normal": GUIDE})
