"""The under- and over-reporting networks: densities, countries' positions, and persistence over years."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from censar.common.arrays import Array, equal_tailed
from censar.common.compiling import compiled
from censar.forensics.flags import Flags
from censar.models.flows import Flows
from censar.models.rows import Rows

MAX_STEPS = 2000
SETTLED = 1e-8  # the largest change of an entry in one step
TIED = 1e-9  # eigenvalues this close count as equal
DECIMALS = 6


@compiled
def _iterate(first: Array, second: Array, vector: Array) -> bool:
    """Turn ``vector`` into the leading eigenvector, with a maximum of 1, and say whether it settled."""
    product = np.empty(len(vector))
    for _ in range(MAX_STEPS):
        for node in range(len(vector)):
            product[node] = vector[node]  # adding the identity stops a bipartite network from oscillating
        for edge in range(len(first)):
            product[first[edge]] += vector[second[edge]]
            product[second[edge]] += vector[first[edge]]
        largest = 0.0
        for node in range(len(vector)):
            largest = max(largest, product[node])
        change = 0.0
        for node in range(len(vector)):
            scaled = product[node] / largest
            change = max(change, abs(scaled - vector[node]))
            vector[node] = scaled
        if change < SETTLED:
            return True
    return False


def _decompose(first: Array, second: Array, nodes: int) -> Array:
    """Return the same by a dense decomposition, where the iteration does not settle."""
    adjacency = np.zeros((nodes, nodes))
    adjacency[first, second] = 1
    values, vectors = np.linalg.eigh(adjacency + adjacency.T)
    leading = vectors[:, values > values[-1] - TIED]
    projection = np.abs(leading @ leading.sum(axis=0))
    return projection / projection.max()


def eigenvector_centrality(edges: Array, exporter: Array, importer: Array, nodes: int) -> Array:
    """Return the nodes' centralities for each row of ``edges``, scaled to a maximum of 1; 0 without an edge.

    Edges have no direction, and mutual ones add. The result is the projection of a vector of ones on the leading
    eigenspace, so the component with the largest eigenvalue takes all the centrality, and components that tie share it.
    Flags are sparse, so power iteration is 3 to 7 times as fast as SciPy's solvers for 59 to 200 nodes.
    """
    centrality = np.zeros((len(edges), nodes))
    for marks, vector in zip(edges, centrality, strict=True):
        if not len(present := np.flatnonzero(marks)):
            continue
        vector[:] = 1
        if not _iterate(exporter[present], importer[present], vector):
            vector[:] = _decompose(exporter[present], importer[present], nodes)
    return centrality.round(DECIMALS)


class Year(NamedTuple):
    """What persistence needs of one year. ``by_draw`` has the draws packed as bits along its first axis."""

    rows: Rows
    reported: Array
    censored: Array
    flagged: Array
    by_draw: Array
    draws: int


def _kinds(flows: Flows | Year) -> Iterator[tuple[str, Array]]:
    yield from (("under", flows.censored), ("over", flows.reported))


def _band(values: Array, level: float) -> Array:
    """Return the equal-tailed interval over the first axis, in values that occur."""
    return equal_tailed(values, level, "inverted_cdf")


def measures(kind: type[Rows]) -> tuple[str, ...]:
    """Name the measures of a country's position: its centrality, and on each side its scaled and its plain count."""
    return "centrality", *kind.degrees, *kind.degrees.values()


def positions(rows: Rows, edges: Array) -> Array:
    """Return the `measures` for rows of edges, as rows x measures x countries. Degrees are scaled by their maximum."""
    centrality = eigenvector_centrality(edges, *rows.ends, rows.n)
    counts = rows.margins(edges)
    scaled = [count / np.maximum(count.max(axis=1, keepdims=True), 1) for count in counts]
    return np.stack([centrality, *scaled, *counts], axis=1)


def densities(flows: Flows, flags: Flags, level: float) -> pd.DataFrame:
    """Return the number of flags of each kind and their share of the dyads, with intervals."""
    dyads = np.sum(~flows.unknown)
    rows = []
    for kind, mask in _kinds(flows):
        counts = np.array([np.sum(flags.flagged & mask), *_band(flags.by_draw[:, mask].sum(axis=1), level)])
        rows.append([kind, *counts, *counts / dyads, flags.cut])
    columns = ["kind", "flags", "flags_lower", "flags_upper", "density", "lower", "upper", "cut"]
    return pd.DataFrame(rows, columns=columns)


def countries(flows: Flows, flags: Flags, level: float) -> pd.DataFrame:
    """Return each country's position in both networks, with intervals.

    A country that the network gives no exports, or no imports, has no measures of those.
    """
    names = measures(type(flows.rows))
    on_side = [pairs > 0 for pairs in flows.rows.margins(np.ones(flows.size))]
    defined = np.concatenate([np.any(on_side, axis=0), *on_side, *on_side])  # in the order of the names
    tables = []
    for kind, mask in _kinds(flows):
        values = positions(flows.rows, np.vstack([flags.flagged, flags.by_draw]) & mask)
        lower, upper = _band(values[1:], level)
        labels = {"country": flows.rows.labels * len(names), "measure": np.repeat(names, flows.rows.n)}
        numbers = {"estimate": values[0].ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
        tables.append(pd.DataFrame({"kind": kind, **labels, **numbers})[defined])
    return pd.concat(tables, ignore_index=True)


def keep(flows: Flows, flags: Flags) -> Year:
    """Shrink a year's flags to what persistence needs."""
    # Fits that share a seed share random numbers; shuffling makes the years' draws independent.
    order = np.random.default_rng(abs(flows.year or 0)).permutation(len(flags.by_draw))
    packed = np.packbits(flags.by_draw[order], axis=0)
    return Year(flows.rows, flows.reported, flows.censored, flags.flagged, packed, len(order))


def persistence(years: Sequence[Year], level: float) -> pd.DataFrame:
    """Count the years in which each pair or place is flagged, for those that are flagged at least once.

    ``possible`` counts the years in which it could get that flag, and ``expected`` is the mean over draws.
    """
    labels = tuple(sorted({country for year in years for country in year.rows.labels}))
    return pd.concat([_persistence_of(kind, years, labels, level) for kind in ("under", "over")], ignore_index=True)


def _persistence_of(kind: str, years: Sequence[Year], labels: tuple[str, ...], level: float) -> pd.DataFrame:
    cells = [year.rows.cells(labels) for year in years]
    masks = [dict(_kinds(year))[kind] for year in years]
    flagged = [cell[year.flagged & mask] for cell, year, mask in zip(cells, years, masks, strict=True)]
    pairs, counts = np.unique(np.concatenate(flagged), return_counts=True)
    draws = min(year.draws for year in years)
    by_draw = np.zeros((draws, len(pairs)), np.int16)
    possible = np.zeros(len(pairs), int)
    for cell, year, mask in zip(cells, years, masks, strict=True):
        chosen = mask & np.isin(cell, pairs)
        columns = np.searchsorted(pairs, cell[chosen])
        by_draw[:, columns] += np.unpackbits(year.by_draw[:, chosen], axis=0, count=draws)
        possible[columns] += 1
    lower, upper = _band(by_draw, level)
    table = {"kind": kind, **years[0].rows.of_cells(labels, pairs).columns, "years": counts}
    table |= {"lower": lower, "upper": upper, "expected": by_draw.mean(axis=0), "possible": possible}
    return pd.DataFrame(table).sort_values(["years", "expected"], ascending=False, kind="stable")
