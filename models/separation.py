"""Separation: directions of beta along which the likelihood never falls, so that it has no maximum."""

import numpy as np
from scipy.special import expit

from censar.common.arrays import Array
from censar.models.equation import Equation

_ZERO = 1e-8
LOGISTIC_STEPS = 25  # too few for the residuals of separated rows to round to 0


def null_space(X: Array) -> Array:
    """Return orthonormal columns d with X d = 0, for an X whose columns have lengths of at most 1."""
    if not len(X):
        return np.eye(X.shape[1])
    # The small triangle has the singular values of X, without the loss of digits that X'X brings.
    _, singular, directions = np.linalg.svd(np.linalg.qr(X, mode="r"))
    return directions[np.count_nonzero(singular > _ZERO) :].T


def unit_columns(X: Array) -> Array:
    """Scale each column to length 1, so that no tolerance depends on a covariate's units."""
    lengths = np.sqrt(np.einsum("ij,ij->j", X, X))
    return X / np.where(lengths > 0, lengths, 1.0)


def terms_in(directions: Array, terms: tuple[str, ...]) -> tuple[str, ...]:
    """Name the terms that any of the orthonormal ``directions`` moves."""
    moved = np.linalg.norm(directions, axis=1) > 100 * _ZERO
    return tuple(term for term, is_moved in zip(terms, moved, strict=True) if is_moved)


def separated_terms(equation: Equation) -> tuple[str, ...]:
    """Name the terms that have no maximum-likelihood estimate; usually there are none.

    They are those of any direction d with X d = 0 on the rows that are seen, and X d towards the allowed side
    on those with a bound. That includes a direction which only unknown rows inform.
    """
    if not equation.terms:
        return ()
    X = unit_columns(equation.X)
    free = null_space(X[equation.seen])
    if not free.size:
        return ()
    slopes = (equation.side[:, None] * X[equation.latent])[equation.bounded] @ free
    slopes = slopes[np.linalg.norm(slopes, axis=1) > _ZERO]
    slopes = np.unique(np.round(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), 12), axis=0)
    # The separating directions span exactly those that leave every other bounded row where it is.
    return terms_in(free @ null_space(slopes[~_can_sink(slopes)]), equation.terms)


def _overlap(slopes: Array) -> bool:
    """Say whether positive weights make the rows sum to 0, which rules separation out far sooner than the program.

    A logistic regression's residuals are such weights, if it has a maximum.
    """
    a = np.zeros(slopes.shape[1])
    for _ in range(LOGISTIC_STEPS):
        weights = expit(slopes @ a)
        curvature = (slopes.T * weights * (1 - weights)) @ slopes
        step = np.linalg.lstsq(curvature, weights @ slopes, rcond=None)[0]
        if np.abs(step).max() < _ZERO:
            return bool(np.linalg.matrix_rank(curvature) == np.linalg.matrix_rank(slopes))
        a -= step
    return False


def _can_sink(slopes: Array) -> Array:
    """Mark the rows that some a with slopes @ a <= 0 makes negative."""
    from scipy import optimize, sparse

    rows, width = slopes.shape
    if not rows:
        return np.zeros(0, dtype=bool)
    if _overlap(slopes):
        return np.zeros(rows, dtype=bool)
    # Maximise the sum of s with slopes @ a + s <= 0 and 0 <= s <= 1: s is 1 wherever it can be above 0.
    solution = optimize.linprog(
        np.concatenate([np.zeros(width), -np.ones(rows)]),
        A_ub=sparse.hstack([sparse.csr_array(slopes), sparse.eye_array(rows)]),
        b_ub=np.zeros(rows),
        bounds=[(-1e6, 1e6)] * width + [(0, 1)] * rows,
    )
    if not solution.success:
        raise RuntimeError(f"The search for separation failed: {solution.message}")
    return solution.x[width:] > 0.5
