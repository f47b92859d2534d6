"""How near a fit lies to the edge of the admissible region, where delta reaches 0."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import in_year
from censar.inference.fitted import Fitted
from censar.inference.optimise.newton import edge_gradient
from censar.models.equation import Equation

AT_THE_EDGE = 1.5  # standard errors; the barrier itself keeps an estimate at least 1 away


class Edge(NamedTuple):
    """delta is 1 - gradient'theta. ``ridge`` is the covariance of theta with -delta."""

    delta: float
    se: float
    gradient: Array
    ridge: Array


def edge_of(equation: Equation, theta: Array, covariance: Array) -> Edge:
    gradient = edge_gradient(equation, theta)
    ridge = covariance @ gradient
    return Edge(float(1 - gradient @ theta), float(np.sqrt(gradient @ ridge)), gradient, ridge)


def notes(fitted: Fitted) -> tuple[str, ...]:
    """Return a note if the fit lies within about one standard error of the edge."""
    equation = fitted.family.existence
    width = len(equation.parameters)
    theta = fitted.result.summary(0.5)["estimate"][:width]
    if not equation.effects or not equation.feasible(theta):
        return ()
    edge = edge_of(equation, theta, fitted.result.covariance[:width, :width])
    if not edge.delta < AT_THE_EDGE * edge.se:
        return ()
    return (
        f"The fit{in_year(fitted.flows.year)} lies at the edge of the region: delta, which is about 1 - sum(rho), is "
        f"{edge.delta:.2g} with a standard error of {edge.se:.2g}. Total and indirect impacts are divided by delta, so "
        "the data set them no upper limit in size, and the level of the paper's pi and its bands swing with it. The "
        "coefficients and the predictive pi are not affected.",
    )
