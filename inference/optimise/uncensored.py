"""The maximum where every z is seen, so that one M-step finds it unless the countries have effects."""

import numpy as np

from censar.common.arrays import Array
from censar.inference.maximum import Maximum
from censar.inference.optimise import mstep, newton
from censar.inference.optimise.bfgs import climb
from censar.inference.optimise.ep.propagation import propagate
from censar.inference.optimise.start import start
from censar.inference.optimise.surface import FINE, evaluate, rough_covariance
from censar.models import likelihood
from censar.models.equation import Equation

MAX_STEPS = 200
NEWTON_STEPS = 3  # after the climb, which ends a thousandth of a standard error away


def _with_best_sd(equation: Equation, stats: likelihood.Statistics, theta: Array) -> Array:
    point = evaluate(equation, theta, None, FINE)
    theta = climb(equation, point, rough_covariance(equation, point), MAX_STEPS, renew=True)[-1].theta
    for _ in range(NEWTON_STEPS):
        step = newton.covariance(likelihood.information(equation, theta, stats)) @ likelihood.score(
            equation, theta, stats
        )
        if np.isfinite(step).all():
            theta = theta + newton.shortened(equation, theta, step)
    return theta


def maximum(equation: Equation) -> Maximum:
    """Return the exact maximum with its observed information."""
    equation, back = equation.orthonormal()
    stats = likelihood.statistics(equation, equation.filled)
    first = start(equation)
    theta = mstep.maximise(equation, stats, first)
    if equation.sides:
        theta = _with_best_sd(equation, stats, theta)
        back = back * equation.signs(theta)
    loglik = propagate(equation, theta).loglik
    covariance = newton.covariance(likelihood.information(equation, theta, stats))
    return Maximum(
        theta=back @ theta,
        covariance=back @ covariance @ back.T,
        mcse=np.zeros(len(theta)),
        loglik=loglik,
        expected=equation.filled,
        path=np.array([first, theta]) @ back.T,
        steps={},
        problems=(newton.NO_MAXIMUM,) if np.isnan(covariance).any() else (),
    )
