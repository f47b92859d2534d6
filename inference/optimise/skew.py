"""How far the skew of the likelihood puts a posterior mean from the maximum."""

import numpy as np

from censar.common.arrays import Array
from censar.inference.maximum import Maximum
from censar.inference.optimise.newton import axes_of
from censar.inference.optimise.surface import FINE, FINER, evaluate
from censar.models.equation import Equation

DIFFERENCE_STEP = 0.25  # standard errors; halved until twice the step stays inside the region


def mean_shift(equation: Equation, maximum: Maximum) -> Array:
    """Return the posterior mean under flat priors less the maximum, to the first order of Laplace's expansion.

    That is (E13) of docs/algorithms.md. Second differences of the gradient along the axes of the covariance sum to the
    third derivatives contracted with it.
    """
    equation, to_original = equation.orthonormal()
    to_orthonormal = np.linalg.inv(to_original)
    axes = axes_of(maximum.covariance) @ to_orthonormal.T
    centre = evaluate(equation, to_orthonormal @ maximum.theta, None, FINER)

    contracted = np.zeros(len(centre.theta))
    for axis in axes:
        step = DIFFERENCE_STEP
        while not equation.feasible(centre.theta + 2 * step * np.array([axis, -axis])).all():
            step /= 2
        ahead = evaluate(equation, centre.theta + step * axis, centre, FINE)
        behind = evaluate(equation, centre.theta - step * axis, centre, FINE)
        contracted += (ahead.score + behind.score - 2 * centre.score) / step**2
    return to_original @ axes.T @ axes @ contracted / 2
