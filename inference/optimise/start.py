"""Starting values: a censored regression that takes the network lags for covariates, as the paper does."""

import numpy as np
from scipy.special import log_ndtr

from censar.common.arrays import Array, shrunk
from censar.models import truncated
from censar.models.equation import Equation

MARGIN = 0.9  # the start keeps the sum of |rho| below this, which is inside the region
RIDGE = 1e-8  # keeps a step finite under separation
MAX_STEPS = 30
LAST_GAIN = 1e-3
FIRST_RATIO = 0.5  # of each country effect's sd to sigma


def censored_regression(X: Array, y: Array, side: Array, has_sigma: bool) -> tuple[Array, float]:
    """Return beta and sigma. ``side`` is 0 where y is seen; elsewhere y is the bound, as in `Equation.side`.

    Newton's method runs on x = (beta / sigma, 1 / sigma), in which the likelihood is concave (Olsen 1978).
    """
    scale = np.sqrt(np.mean(np.column_stack([X, y]) ** 2, axis=0))
    scale[scale == 0] = 1
    design = np.column_stack([-X, y]) / scale
    cut = design[side != 0] * side[side != 0, None]
    seen = design[side == 0]
    gram = seen.T @ seen
    ridge = RIDGE * np.eye(len(scale))
    free = slice(None) if has_sigma else slice(-1)

    def loglik(x: Array) -> float:
        return len(seen) * np.log(x[-1]) - x @ gram @ x / 2 + log_ndtr(cut @ x).sum() if x[-1] > 0 else -np.inf

    whole = design.T @ design + ridge
    x = np.append(-np.linalg.solve(whole[:-1, :-1], whole[:-1, -1]), 1)  # least squares
    x *= 1 / np.sqrt(x @ whole @ x / len(y)) if has_sigma else scale[-1]
    value = loglik(x)
    for _ in range(MAX_STEPS):
        mean, variance = truncated.mean_and_variance(cut @ x)
        gradient = -gram @ x - mean @ cut
        gradient[-1] += len(seen) / x[-1]
        curvature = gram + (cut.T * (1 - variance)) @ cut + ridge
        curvature[-1, -1] += len(seen) / x[-1] ** 2
        step = np.zeros(len(x))
        step[free] = np.linalg.solve(curvature[free, free], gradient[free])
        if gradient @ step < LAST_GAIN:
            break
        while (trial := loglik(x + step)) < value:
            step /= 2
        x = x + step
        value = trial
    x /= scale
    return x[:-1] / x[-1], 1 / x[-1]


def _regress(equation: Equation, X: Array, offset: Array | float = 0.0) -> tuple[Array, float]:
    """Regress z - offset on X, leaving out the rows of which nothing is known."""
    side = np.zeros(equation.size)
    side[equation.latent] = equation.side
    known = equation.known
    return censored_regression(X[known], (equation.filled - offset)[known], side[known], equation.has_sigma)


def rough_lags(equation: Equation) -> Array:
    """Return the lags of `Equation.filled` or, if no z is seen, of its mean under a plain probit."""
    z = equation.filled
    if not equation.seen.any():
        mean = equation.X @ _regress(equation, equation.X)[0]
        z = truncated.moments(mean, 1.0, equation.bound, equation.side).mean
    return equation.lags(z).T


def _theta(equation: Equation, rho: Array, beta: Array, total_sd: float) -> Array:
    """Return theta, with a share of the errors' variance given to the country effects."""
    inflation = np.sqrt(1 + len(equation.sides) * FIRST_RATIO**2)
    if not equation.has_sigma:
        return equation.join(rho, inflation * beta, 1.0, FIRST_RATIO)
    return equation.join(rho, beta, total_sd / inflation, FIRST_RATIO * total_sd / inflation)


def at_rho(equation: Equation, lags: Array, rho: Array) -> Array:
    """Return theta with this rho."""
    return _theta(equation, rho, *_regress(equation, equation.X, lags @ rho))


def start(equation: Equation) -> Array:
    """Return the pseudo-likelihood estimate of theta, pulled inside the region."""
    lags = rough_lags(equation)
    coefficients, sigma = _regress(equation, np.column_stack([lags, equation.X]))
    rho, beta = np.split(coefficients, [len(equation.effects)])
    total = np.abs(rho / equation.structure.limits).sum()
    if total <= MARGIN and equation.structure.admissible(rho):
        return _theta(equation, rho, beta, sigma)
    rho = shrunk(rho * min(MARGIN / total, 1), equation.structure.admissible, MARGIN)
    return at_rho(equation, lags, rho)
