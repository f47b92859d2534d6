"""Profile-likelihood intervals of rho, on EP's log-likelihood."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.inference.fitted import Fitted
from censar.inference.maximum import Maximum
from censar.inference.optimise import newton
from censar.inference.optimise.bfgs import climb
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.surface import FINE, FINER, evaluate, rough_covariance
from censar.models.equation import Equation

MAX_TRIALS = 60  # values of the held rho
MAX_STEPS = 100  # of each climb
ROOT_TOLERANCE = 1e-3
MIN_DEVIANCE = 1e-12


def _limit(equation: Equation, maximum: Maximum, index: int, root: float) -> float:
    """Return the value of one rho at which the signed root of the profile deviance equals ``root``.

    The result is NaN if the search fails.
    """
    equation, to_original = equation.orthonormal()
    to_orthonormal = np.linalg.inv(to_original)
    covariance = to_orthonormal @ maximum.covariance @ to_orthonormal.T
    start = evaluate(equation, to_orthonormal @ maximum.theta, None, FINER)
    top = climb(equation, start, covariance, MAX_STEPS)[-1]  # MCEM's estimate is not quite EP's maximum

    point = top
    target = top.theta[index] + root * np.sqrt(covariance[index, index])
    for _ in range(MAX_TRIALS):
        # Move along the ridge of the likelihood, then climb with this rho held.
        ridge = covariance[:, index] / covariance[index, index]
        step = newton.shortened(equation, point.theta, ridge * (target - point.theta[index]))
        point = evaluate(equation, point.theta + step, point, FINE)
        covariance = rough_covariance(equation, point)
        point = climb(equation, point, _holding(covariance, index), MAX_STEPS)[-1]

        rho = point.theta[index]
        deviance = max(2 * (top.ep.loglik - point.ep.loglik), MIN_DEVIANCE)
        signed_root = np.sign(rho - top.theta[index]) * np.sqrt(deviance)
        if abs(signed_root - root) < ROOT_TOLERANCE:
            return float(rho)
        slope = -point.score[index] / signed_root
        target = rho + (root - signed_root) / slope  # Newton's step
    return np.nan


def _holding(covariance: Array, index: int) -> Array:
    """Return the covariance given one parameter."""
    conditional = covariance - np.outer(covariance[index], covariance[index]) / covariance[index, index]
    conditional[index] = conditional[:, index] = 0
    return conditional


def profiles(fitted: Fitted, level: float) -> pd.DataFrame:
    """Return the table of `Fit.profile`."""
    root = ndtri((1 + level) / 2)
    equations = fitted.family.equations
    rows = {}
    for equation, maximum in zip(equations, fitted.maximum("A profile likelihood").parts(equations), strict=True):
        if reason := propagation.refusal(equation):
            raise InputError(f"A profile needs EP's likelihood, which {reason}.")
        for j, name in enumerate(equation.parameters[equation.blocks.rho]):
            rows[name] = [maximum.theta[j], *(_limit(equation, maximum, j, side * root) for side in (-1, 1))]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="term"), ["estimate", "lower", "upper"])
