"""The maximum where every z is seen, so that one M-step finds it."""

import numpy as np

from censar.inference.maximum import Maximum
from censar.inference.optimise import mstep, newton
from censar.inference.optimise.ep.propagation import propagate
from censar.inference.optimise.start import start
from censar.models import likelihood
from censar.models.equation import Equation


def maximum(equation: Equation) -> Maximum:
    """Return the exact maximum with its observed information."""
    equation, back = equation.orthonormal()
    stats = likelihood.statistics(equation, equation.filled)
    first = start(equation)
    theta = mstep.maximise(equation, stats, first)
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
