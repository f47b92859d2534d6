"""Random structures of each kind beside their dense weights, written from the definitions, and equations on them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from censar.models.directed import Directed
from censar.models.equation import Equation
from censar.models.rows import Rows
from censar.models.structures.choice import structure_for
from censar.models.structures.incomplete import Incomplete
from censar.models.structures.sparse import Sparse
from censar.models.undirected import Undirected

EFFECTS = ("reciprocity", "exporter", "importer")
KINDS = ("complete", "incomplete", "bipartite", "places", "beside")
UNDIRECTED = ("undirected", "undirected incomplete", "undirected beside")


def standardise(W):
    return W / np.maximum(W.sum(axis=1, keepdims=True), 1e-300)


def built_in(rows, effect):
    i, j = rows.exporter, rows.importer
    linked = {
        "reciprocity": (i[:, None] == j) & (j[:, None] == i),
        "exporter": i[:, None] == i,
        "importer": j[:, None] == j,
        "partner": (i[:, None] == i) | (j[:, None] == j) | (i[:, None] == j) | (j[:, None] == i),
    }
    return standardise(linked[effect] & ~np.eye(rows.size, dtype=bool))


def random_weights(size, rng, neighbours=3, empty=0.15):
    """Return an asymmetric W with unequal weights and some empty rows."""
    W = rng.random((size, size)) * (rng.random((size, size)) < neighbours / size) * (rng.random((size, 1)) > empty)
    np.fill_diagonal(W, 0)
    W[0, 1] = W[1, 0] = 0.5
    return standardise(W)


def random_structure(kind, rng, n=6, effects=EFFECTS, density=0.6):
    """Return a structure and its dense weights. Thin networks have lone pairs and countries with one partner."""
    rows = Directed.complete(tuple(f"c{i:03}" for i in range(n)))
    if kind in UNDIRECTED:
        rows = Undirected.complete(rows.labels)
        effects = ("partner",) if effects else ()
    if kind == "places":
        rows = Rows.places(tuple(f"u{i:04}" for i in range(n * n)))
        effects = ()
    elif kind == "bipartite":
        rows = rows.take((rows.exporter < n // 2) & (rows.importer >= n // 2))
        effects = tuple(effect for effect in effects if effect != "reciprocity")
    elif kind not in ("complete", "undirected"):
        rows = rows.take((rng.random(rows.size) < density) | (np.arange(rows.size) < 2))
    dense = [built_in(rows, effect) for effect in effects]
    if kind in ("places", "beside", "undirected beside"):
        own = {name: random_weights(rows.size, rng) for name in (("near", "far") if kind == "places" else ("near",))}
        structure = Sparse(rows, effects, {name: sparse.csr_array(W) for name, W in own.items()})
        dense += own.values()
    else:
        structure = Incomplete(rows, effects) if kind == "incomplete" else structure_for(rows, effects, {})
    return structure, np.array(dense).reshape(-1, rows.size, rows.size)


def operator(rho, weights):
    return np.eye(weights.shape[-1]) - np.tensordot(rho, weights, 1)


def indicators(rows):
    """Return U, with a column for each exporter and each importer, or for each country of an undirected network."""
    exporters, importers = (np.eye(rows.n)[end] for end in rows.ends)
    return exporters + importers if rows.kind == "undirected" else np.hstack([exporters, importers])


def error_covariance(equation, theta):
    covariance = equation.split(theta).sigma ** 2 * np.eye(equation.size)
    rows = equation.structure.rows
    for side, sd in zip(equation.sides, theta[equation.blocks.sd], strict=True):
        U = np.hsplit(indicators(rows), len(rows.sides))[rows.sides.index(side)]
        covariance += sd**2 * U @ U.T
    return covariance


def random_equation(kind, rng, bounds="both", rho=None, sides=slice(0), **design):
    """Return an equation drawn with dense algebra, its true theta, and the dense weights.

    ``bounds`` is "below" or "both" for censoring at limits that differ by row, "none", or "probit". ``sides`` picks
    those with country effects, which the draw lacks.
    """
    structure, weights = random_structure(kind, rng, **design)
    size = structure.size
    rho = np.array([0.15, 0.25, 0.3, 0.15][: len(weights)] if rho is None else rho)
    X = np.column_stack([np.ones(size), rng.normal(size=(size, 2))])
    beta = np.array([0.0, 0.8, -0.5])
    z = np.linalg.solve(operator(rho, weights), X @ beta + rng.normal(size=size))
    low = np.quantile(z, 0.4) + rng.uniform(-0.2, 0.2, size)
    high = np.quantile(z, 0.85) + rng.uniform(0, 0.2, size)
    if bounds == "probit":
        low = high = np.zeros(size)
    below = (z < low) & (bounds != "none")
    above = (z > high) & (bounds in ("both", "probit"))
    unknown = (rng.random(size) < 0.05) & (bounds != "none")
    lower = np.where(below | unknown, -np.inf, np.where(above, high, z))
    upper = np.where(above | unknown, np.inf, np.where(below, low, z))
    equation = Equation(structure, X, ("Intercept", "x1", "x2"), lower, upper, has_sigma=bounds != "probit")
    equation = replace(equation, sides=structure.rows.sides[sides])
    sigma = 1.3 if equation.sides and equation.has_sigma else 1.0
    return equation, equation.join(rho, beta, sigma, np.array([0.7, 0.4])[: len(equation.sides)]), weights
