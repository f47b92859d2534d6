"""What one E-step says of the maximum: how far it is, and how sure that is. Equation (6) of docs/algorithms.md."""

from typing import NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.inference.optimise import newton
from censar.inference.optimise.estep import BATCHES, Expectation
from censar.models import likelihood
from censar.models.equation import Equation


class Assessment(NamedTuple):
    """``noise`` is the estimate's Monte Carlo covariance. ``distance`` and ``error`` are in standard errors.

    ``error`` is the largest Monte Carlo error of any estimate, or half that of any standard error.
    """

    observed: Array
    covariance: Array
    noise: Array
    distance: float
    error: float


def assess(equation: Equation, theta: Array, expectation: Expectation, back: Array) -> Assessment:
    """Apply Louis's formula. ``back`` takes theta to the user's terms, in which the errors are judged."""
    missing = expectation.missing.mean(axis=0)
    observed = likelihood.information(equation, theta, expectation.statistics) - missing
    covariance = newton.covariance(observed)
    to_steps = back @ covariance / np.sqrt(np.diag(back @ covariance @ back.T))[:, None]
    # Each batch's own Newton step, to first order in the noise of its score and of its information.
    scores = expectation.scores + (expectation.missing - missing) @ covariance @ expectation.scores.mean(axis=0)
    steps = scores @ to_steps.T
    half_of_se_changes = np.diagonal(to_steps @ expectation.missing @ to_steps.T, axis1=1, axis2=2) / 4
    error = np.hstack([steps, half_of_se_changes]).std(axis=0, ddof=1).max() / np.sqrt(BATCHES)
    noise = np.atleast_2d(np.cov(scores @ covariance, rowvar=False)) / BATCHES
    return Assessment(observed, covariance, noise, float(np.abs(steps.mean(axis=0)).max()), float(error))
