"""Whether posterior draws can be trusted: R-hat, effective sample size and divergences (Vehtari et al. 2021)."""

import warnings

import numpy as np
import xarray as xr

from censar.common.arrays import Array
from censar.inference.compat import arviz
from censar.inference.results import Posterior
from censar.models.network import Network

MOST_R_HAT, LEAST_ESS = 1.01, 400


def diagnose(draws: Array) -> Array:
    """Return bulk ESS, rank R-hat and the mean's Monte Carlo error, as rows, for chain x draw x quantity."""
    az, scale = arviz(), np.maximum(draws.std(axis=(0, 1)), 1e-300)
    # ArviZ takes a quantity with a tiny range for a constant, as the slope of raw GDP would be.
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws / scale)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ess, mcse = az.ess(data, method="bulk")["x"].values, az.mcse(data, method="mean")["x"].values
        r_hat = az.rhat(data, method="rank")["x"].values if len(draws) > 1 else np.full_like(ess, np.nan)
    return np.array([ess, r_hat, mcse * scale])


def judge(
    network: Network,
    theta: Array,
    gaps: Array,
    kept: Array,
    stats: dict[str, Array],
    hiding: dict[str, Array],
) -> Posterior:
    """Return the draws with their diagnostics, and with whatever speaks against convergence."""
    names = [*network.parameters, "hidden_rate"]
    names += [f"the hidden rate of {country}" for country in network.countries]
    diagnostics, found = diagnose(np.dstack([theta, *hiding.values()])), []
    ess, r_hat, _ = diagnostics
    if divergences := int(np.sum(stats.get("diverging", 0))):
        found.append(f"{divergences} of the draws diverged (raise target_accept)")
    if np.isnan(r_hat).any():
        found.append("there is no R-hat (run two or more chains)")
    elif r_hat.max() > MOST_R_HAT:
        found.append(f"R-hat of {names[r_hat.argmax()]} is {r_hat.max():.4f}, above {MOST_R_HAT} (raise draws)")
    if not ess.min() >= LEAST_ESS:
        found.append(f"the ESS of {names[ess.argmin()]} is {ess.min():.0f}, below {LEAST_ESS} (raise draws)")
    return Posterior(theta, gaps, kept, stats, hiding, diagnostics, tuple(found))
