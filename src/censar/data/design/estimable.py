"""Refusing networks whose likelihood has no maximum, or none that double precision could find."""

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import count, in_year, quote
from censar.data.design.problems import refusal
from censar.models.network import Network
from censar.models.operator import dyads
from censar.models.separation import unit_columns

SMALLEST_SPREAD = 1e-5  # of the residuals, against the size of the values: sums of squares lose its square
_SPANNED = 1e-8  # residuals below this share are rounding errors


def _unexplained(X: Array, values: Array) -> Array:
    """Return the size of each column's residuals on X, against the column's own."""
    X = unit_columns(X)
    residuals = values - X @ np.linalg.lstsq(X, values, rcond=None)[0]
    return np.linalg.norm(residuals, axis=0) / np.linalg.norm(values, axis=0)


def has_fixed_effects(network: Network, side: str) -> bool:
    """Say whether the terms give each exporter, or each importer, a level of its own."""
    if len(network.terms) < network.n:
        return False
    arbitrary = np.random.default_rng(0).normal(size=network.n)  # only a full set of dummies spans such a vector
    return bool(_unexplained(network.X, arbitrary[getattr(dyads(network.n), side)]) < _SPANNED)


def check_estimable(network: Network, source: str, value: str) -> None:
    """Refuse a network that no method can fit. ``source`` and ``value`` name the flows' file and column."""
    y = network.y
    if (reported := int(network.reported.sum())) < len(network.parameters):
        raise refusal(
            "too few flows",
            f"{source} has only {count(reported, 'positive flow')} above the "
            f"threshold{in_year(network.year)}, too few for {len(network.parameters)} parameters. Use more "
            "countries or fewer terms.",
        )
    if np.nanmin(y) == np.nanmax(y):
        raise refusal(
            "one size",
            f"{source}: every reported flow{in_year(network.year)} has the same size. The model needs the "
            f"flows' sizes, not a 0/1 indicator; check that {quote(value)} is the right column.",
        )
    if "reciprocity" in network.effects and np.array_equal(y, y[dyads(network.n).reverse], equal_nan=True):
        raise refusal(
            "symmetric",
            f"{source}: every flow{in_year(network.year)} equals its reverse, so reciprocity would explain "
            "everything. The model is for directed flows; give exports, not the sum of both directions.",
        )
    seen = y[network.reported]
    if seen.std() < 10 * SMALLEST_SPREAD * abs(seen.mean()):
        raise refusal(
            "little spread",
            f"{source}: {quote(value)} varies too little{in_year(network.year)} for its level of {seen.mean():.6g}. "
            "Subtract a constant from it and from the threshold.",
        )
    if _unexplained(network.X[network.reported], seen) < SMALLEST_SPREAD:
        raise refusal(
            "exact fit",
            f"{source}: the formula gives every reported flow{in_year(network.year)} exactly, so sigma would be 0. "
            f"Take out the term that is computed from {quote(value)}.",
        )
    for side in ("exporter", "importer"):
        if side in network.effects and has_fixed_effects(network, side):
            raise refusal(
                ("fixed effects", side),
                f"The formula gives each {side} a fixed effect, which leaves nothing for rho_{side} to measure. "
                f"Take those terms out, or leave {side!r} out of effects (--effects).",
            )
