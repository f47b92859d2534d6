"""How near a fit lies to the edge of the admissible region, where delta reaches 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import in_year
from censar.inference.fitted import Fitted
from censar.inference.optimise.newton import edge_gradient
from censar.models.equation import Equation

AT_THE_EDGE = 1.5  # standard errors; the maximisers' barrier keeps an estimate at least 1 from the edge
SMALL_DELTA = 0.25  # a larger delta is near 0 only because its standard error is wide


class Edge(NamedTuple):
    """The distance from the edge, delta = 1 - gradient'theta, with its standard error."""

    delta: float
    se: float
    gradient: Array
    covariance: Array  # of theta with -delta


def edge_of(equation: Equation, theta: Array, covariance: Array) -> Edge:
    gradient = edge_gradient(equation, theta)
    with_delta = covariance @ gradient
    return Edge(float(1 - gradient @ theta), float(np.sqrt(gradient @ with_delta)), gradient, with_delta)


def _near_edge(fitted: Fitted) -> Iterator[tuple[Equation, Edge]]:
    """Yield each equation that lies within about one standard error of its edge."""
    family = fitted.family
    estimates = fitted.result.summary(0.5)["estimate"]
    covariance = fitted.result.covariance
    positions = family.split(np.arange(sum(len(equation.parameters) for equation in family.equations)))
    for equation, block in zip(family.equations, positions, strict=True):
        if equation.effects and equation.feasible(estimates[block]):
            edge = edge_of(equation, estimates[block], covariance[np.ix_(block, block)])
            if edge.delta < AT_THE_EDGE * edge.se:
                yield equation, edge


def _cause(equation: Equation) -> str:
    rows = equation.structure.rows
    if equation.sides == rows.sides or equation.structure.user_weights:
        return "The predictive pi is not affected."
    return (
        f"Differences between countries can pass for network effects: give the formula {rows.effects_formula}, and "
        "compare the fits."
    )


def _note(fitted: Fitted, equation: Equation, edge: Edge) -> Note:
    gives_pi = equation is fitted.family.existence
    subject = "The fit" if gives_pi else "The size part of the fit"
    swing = ", and the level of the paper's pi and its bands swing with it" if gives_pi else ""
    place = "lies at" if edge.delta < SMALL_DELTA else "is too uncertain to rule out"
    sentence = (
        f"{subject}{in_year(fitted.flows.year)} {place} the edge of the region: delta, which is about 1 - sum(rho), is "
        f"{edge.delta:.2g} with a standard error of {edge.se:.2g}. Total and indirect impacts are divided by delta, so "
        f"their intervals can be wrong at both ends{swing}. Impacts on the probability suffer too. "
        f"{_cause(equation)}"
    )
    kind = "at the edge" if edge.delta < SMALL_DELTA else "edge not ruled out"
    return caution(kind, sentence, *equation.parameters[equation.blocks.rho])


def notes(fitted: Fitted) -> tuple[Note, ...]:
    """Return a note for each equation that lies at the edge."""
    return tuple(_note(fitted, equation, edge) for equation, edge in _near_edge(fitted))
