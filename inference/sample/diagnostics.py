"""Whether posterior draws can be trusted: R-hat, effective sample size and divergences (Vehtari et al. 2021)."""

import warnings

import numpy as np

from censar.common.arrays import Array
from censar.inference.compat import arviz
from censar.inference.posterior import Posterior
from censar.models.equation import Equation

MAX_R_HAT = 1.01
MIN_ESS = 400
TINY = 1e-300


def _by_arviz(statistic: str, method: str, draws: Array) -> Array:
    """Return a statistic of each quantity of chain x draw x quantity, in units of its standard deviation."""
    import xarray as xr

    # ArviZ takes a quantity with a tiny range for a constant, as the slope of raw GDP would be.
    standardised = draws / np.maximum(draws.std(axis=(0, 1)), TINY)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = xr.Dataset({"x": (("chain", "draw", "quantity"), standardised)})
        return getattr(arviz(), statistic)(data, method=method)["x"].values


def autocorrelation_time(draws: Array) -> float:
    """Return the longest integrated autocorrelation time among one chain's columns and their absolute deviations."""
    watched = np.hstack([draws, np.abs(draws - draws.mean(axis=0))])
    return float(len(draws) / _by_arviz("ess", "identity", watched[None]).min())


def diagnose(draws: Array) -> Array:
    """Return bulk ESS, rank R-hat and the mean's Monte Carlo error, as rows, for chain x draw x quantity."""
    ess = _by_arviz("ess", "bulk", draws)
    r_hat = _by_arviz("rhat", "rank", draws) if len(draws) > 1 else np.full_like(ess, np.nan)
    return np.array([ess, r_hat, _by_arviz("mcse", "mean", draws) * draws.std(axis=(0, 1))])


def judge(
    equation: Equation,
    theta: Array,
    distances: Array,
    kept: Array,
    sample_stats: dict[str, Array],
    hiding: dict[str, Array],
) -> Posterior:
    """Return the draws with their diagnostics, and with whatever speaks against convergence."""
    names = [*equation.parameters, "hidden_rate"]
    names += [f"the hidden rate of {country}" for country in equation.rows.labels]
    diagnostics = diagnose(np.dstack([theta, *hiding.values()]))
    ess, r_hat, _ = diagnostics
    problems = []
    if divergences := int(np.sum(sample_stats.get("diverging", 0))):
        problems.append(f"{divergences} of the draws diverged (raise target_accept)")
    if np.isnan(r_hat).any():
        problems.append("there is no R-hat (run two or more chains)")
    elif r_hat.max() > MAX_R_HAT:
        problems.append(f"R-hat of {names[r_hat.argmax()]} is {r_hat.max():.4f}, above {MAX_R_HAT} (raise draws)")
    if not ess.min() >= MIN_ESS:
        problems.append(f"the ESS of {names[ess.argmin()]} is {ess.min():.0f}, below {MIN_ESS} (raise draws)")
    return Posterior(theta, distances, kept, sample_stats, hiding, diagnostics, tuple(problems))
