"""The parameters' map and normal priors, with their gradients, in compiled code: (N1) to (N5) of docs/algorithms.md.

A name that starts with ``in_`` is a gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import brief, internal

DEGREE = 3  # of the edge's form
MIN_SLOPE = 1e-12  # of the edge's form in the last rho: with less, the edge does not bound that rho
ABSENT = -1  # the position of a parameter that the model lacks


class ParameterModel(NamedTuple):
    """The constants of `ParameterMap`, the finite bounds of theta, the edge, and the normal priors."""

    centre: Array
    whitening: Array
    regression: Array
    softness: Array
    funnel_width: Array
    lower: Array
    upper: Array
    edge: Array
    coverage: Array  # delta is 1 - coverage'rho
    level: int  # the position of the intercept, if its prior narrows with delta
    centring: Array
    prior_mean: Array  # of centring @ theta
    prior_precision: Array


class Clamped(NamedTuple):
    """theta before (N5), the logarithm of the Jacobian, and the terms of (N1) that the gradient needs."""

    theta: Array
    log_jacobian: float
    raised: Array
    lowered: Array
    upper: Array


@brief
def room(edge: Array, rho: Array) -> tuple[float, Array]:
    """Return the edge's cubic form at (1, rho), and its gradient in rho."""
    point = np.ones(1 + len(rho))
    for a in range(len(rho)):
        point[1 + a] = rho[a]
    gradient = np.zeros(len(point))
    value = 0.0
    for a in range(len(point)):
        for b in range(len(point)):
            for c in range(len(point)):
                gradient[a] += DEGREE * edge[a, b, c] * point[b] * point[c]
        value += gradient[a] * point[a] / DEGREE
    return value, gradient[1:]


@brief
def ceiling(edge: Array, rho: Array) -> float:
    """Return the last rho at which the form is 0, given the others."""
    value, gradient = room(edge, rho)
    return rho[-1] - value / gradient[-1] if gradient[-1] < -MIN_SLOPE else np.inf


@internal
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@internal
def _dot(first: Array, second: Array) -> float:
    """Multiply vectors that are too short to be worth a call of BLAS, as far as the first one goes."""
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@internal
def clamp(model: ParameterModel, raw: Array) -> Clamped:
    """Apply (N2) to (N4), one parameter after another."""
    size = len(model.centre)
    k = len(model.coverage)
    theta = np.zeros(size)
    raised = np.empty(size)
    lowered = np.empty(size)
    upper = model.upper.copy()
    log_jacobian = 0.0
    for j in range(size):
        x = model.centre[j] + _dot(model.whitening[j], raw)
        for a in range(k):
            x += model.regression[j, a] * (theta[a] - model.centre[a])
        if j == k - 1:
            upper[j] = min(upper[j], ceiling(model.edge, theta[:k]))
        s = model.softness[j]
        raised[j] = _softplus((model.lower[j] - x) / s)
        lowered[j] = _softplus((x - upper[j]) / s)
        theta[j] = x + s * (raised[j] - lowered[j])
        log_jacobian += math.log1p(-math.exp((model.lower[j] - upper[j]) / s)) - raised[j] - lowered[j]
    return Clamped(theta, log_jacobian, raised, lowered, upper)


@internal
def unclamp_gradient(model: ParameterModel, clamped: Clamped, in_theta: Array, in_raw: Array) -> None:
    """Write the gradient in ``theta_raw`` of in_theta'theta plus the log-Jacobian. ``in_theta`` is overwritten."""
    size = len(model.centre)
    k = len(model.coverage)
    for j in range(size):
        in_raw[j] = 0.0
    for j in range(size - 1, -1, -1):
        s = model.softness[j]
        of_raised = -math.expm1(-clamped.raised[j])  # the slope of a softplus, from its value
        of_lowered = -math.expm1(-clamped.lowered[j])
        in_x = in_theta[j] * (1 - of_raised - of_lowered) + (of_raised - of_lowered) / s
        for i in range(size):
            in_raw[i] += in_x * model.whitening[j, i]
        for a in range(k):
            in_theta[a] += in_x * model.regression[j, a]
        if clamped.upper[j] < model.upper[j]:  # the edge is the bound, and moves with the other rho
            of_width = 1 / math.expm1((clamped.upper[j] - model.lower[j]) / s)
            in_upper = in_theta[j] * of_lowered + (of_lowered + of_width) / s
            on_edge = clamped.theta[:k].copy()
            on_edge[j] = clamped.upper[j]
            slopes = room(model.edge, on_edge)[1]
            for a in range(j):
                in_theta[a] -= in_upper * slopes[a] / slopes[j]


@internal
def shrink(model: ParameterModel, clamped: Array) -> Array:
    """Return theta, with the intercept moved by (N5)."""
    theta = clamped.copy()
    if model.level != ABSENT:
        delta = 1 - _dot(model.coverage, clamped)
        shrinkage = abs(delta) / math.hypot(delta, model.funnel_width[model.level])
        theta[model.level] += (shrinkage - 1) * _dot(model.centring[model.level], clamped)
    return theta


@internal
def add_priors(model: ParameterModel, clamped: Array, in_theta: Array) -> float:
    """Return the normal priors' log-density with the log-Jacobian of (N5).

    ``in_theta`` is a gradient in theta. It is taken back through (N5), and gains that of the returned value.
    """
    value = 0.0
    for j in range(len(clamped)):
        stated = _dot(model.centring[j], clamped)
        precision = model.prior_precision[j]
        in_stated = 0.0
        if j == model.level:  # before (N5), the prior's width is hypot(delta, kappa) in place of delta
            delta = 1 - _dot(model.coverage, clamped)
            kappa = model.funnel_width[j]
            width = math.hypot(delta, kappa)
            precision /= width**2
            value -= math.log(width)
            in_stated = in_theta[j] * (abs(delta) / width - 1)
            in_delta = in_theta[j] * stated * math.copysign(kappa**2, delta) / width**3
            in_delta += (precision * stated**2 - 1) * delta / width**2
            for a in range(len(model.coverage)):
                in_theta[a] -= in_delta * model.coverage[a]
        deviation = stated - model.prior_mean[j]
        value -= precision * deviation**2 / 2
        for i in range(len(clamped)):
            in_theta[i] += (in_stated - precision * deviation) * model.centring[j, i]
    return value
