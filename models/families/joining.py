"""The size of a flow that is not on record, if it alone joined those that are.

Row k then has an equation of its own, and enters each neighbour j's lag a with a weight w_ajk. That lag becomes
lag_aj + w_ajk (y_k - lag_aj) if it is a mean, and lag_aj + w_ajk (y_k - level) if it is a sum, where the level is the
padding's. Each of these equations is linear in y_k, so y_k is normal given the rest.

Country effects stand at their mean given the flows on record, and the variance of the row's own is added.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from censar.common.arrays import Array
from censar.models.conditionals import Normal
from censar.models.equation import Equation
from censar.models.structures.contract import Structure, is_standardised


class Entry(NamedTuple):
    """One effect's w, as joining rows x present rows, and whether its lag is a mean."""

    weights: sparse.csr_array
    is_mean: bool


def _entry(structure: Structure, effect: str, present: Array, rows: Array) -> Entry:
    if effect in structure.user_weights:
        W = structure.user_weights[effect]
        weights = sparse.csr_array(W[present][:, rows].T, copy=True)
        is_mean = is_standardised(W)
        if is_mean:
            weights.eliminate_zeros()
            weights.data /= weights.data + (W @ present.astype(float))[present][weights.indices]
        return Entry(weights, is_mean)
    return Entry(structure.rows.joining(effect, present, rows), is_mean=True)


def given_present(
    structure: Structure, present: Array, size: Equation, theta: Array, rows: Array, own_mean: Array
) -> Normal:
    """Return the distribution of each of ``rows``, for each draw of the ``size`` equation's theta.

    ``present`` marks that equation's rows in ``structure``. ``own_mean`` is the right side of each row's own equation.
    """
    rho, beta, sigma = size.split(theta)
    lags = size.lags(size.filled)
    columns = np.column_stack([size.filled, *lags, size.X])
    to_residual = np.column_stack([np.ones(len(theta)), -rho, -beta])
    entries = [_entry(structure, effect, present, rows) for effect in structure.effects]

    of_others = np.zeros_like(own_mean)
    precision = np.ones_like(own_mean)
    for a, entry in enumerate(entries):
        of_others += rho[:, [a]] * (to_residual @ (entry.weights @ columns).T)
    for (a, first), (b, second) in product(enumerate(entries), repeat=2):
        both = first.weights.multiply(second.weights)
        strength = rho[:, [a]] * rho[:, [b]]
        precision += strength * both.sum(axis=1)
        replaced = lags[b] if second.is_mean else np.full(size.size, size.padding.level)
        of_others += strength * (both @ replaced)
    variance = 1 / precision
    if size.sides:
        one, other = ends = structure.rows.memberships[:, rows]
        of_neighbours = [entry.weights @ size.rows.indicators for entry in entries]
        for draw, own in enumerate(theta):
            errors = size.errors(own)
            effects = errors.effects(size.residual(own, size.filled))
            of_others[draw] += effects[ends].sum(axis=0) - sum(
                map(np.multiply, rho[draw], [U @ effects for U in of_neighbours])
            )
            H = errors.H
            variance[draw] += (H[one, one] + 2 * H[one, other] + H[other, other]) / precision[draw] ** 2
    return Normal((own_mean + of_others) / precision, sigma[:, None] * np.sqrt(variance))
