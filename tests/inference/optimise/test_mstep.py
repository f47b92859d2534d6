"""The M-step against a general maximiser of the dense density."""

import numpy as np
from scipy.optimize import minimize

from censar.inference.optimise import mstep
from censar.models import likelihood
from tests.support import oracle


def test_m_step_finds_the_dense_maximum():
    equation, _ = oracle.small_equation(3, censored=0.01)
    equation, _ = equation.orthonormal()
    found = mstep.maximise(
        equation, likelihood.statistics(equation, equation.filled), np.zeros(len(equation.parameters)) + 0.01
    )
    dense = minimize(lambda t: -oracle.log_density(equation, t, equation.filled), 0.9 * found, tol=1e-7)
    np.testing.assert_allclose(found, dense.x, atol=1e-4)
