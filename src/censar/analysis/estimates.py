"""Tables of a fit's estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from censar.common.arrays import Array
from censar.inference.draws import asymptotic
from censar.inference.profiles import profile_limit
from censar.inference.results import Maximum, Posterior
from censar.models import operator
from censar.models.network import Network


def _interval(values: Array, level: float) -> dict[str, Array]:
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return {"lower": lower, "upper": upper}


def covariance(result: Maximum | Posterior) -> Array:
    """Return the covariance of the terms."""
    return result.covariance if isinstance(result, Maximum) else np.cov(np.concatenate(result.terms), rowvar=False)


def summary(terms: Sequence[str], result: Maximum | Posterior, level: float) -> pd.DataFrame:
    """Return the table of `Fit.summary`."""
    se = np.sqrt(np.diag(covariance(result)))
    if isinstance(result, Posterior):
        values = np.concatenate(result.terms)
        columns = {"estimate": values.mean(axis=0), "se": se, **_interval(values, level)}
        columns |= dict(zip(("ess", "r_hat", "mcse"), result.diagnostics[:, : len(terms)], strict=True))
    else:
        half, p_value = ndtri((1 + level) / 2) * se, 2 * ndtr(-np.abs(result.theta / se))
        p_value[-1] = np.nan  # sigma = 0 is not a hypothesis
        columns = {
            "estimate": result.theta,
            "se": se,
            "lower": result.theta - half,
            "upper": result.theta + half,
        }
        columns |= {"p_value": p_value, "mcse": result.mcse}
    return pd.DataFrame(columns, index=pd.Index(terms, name="term"))


def trace(terms: Sequence[str], result: Maximum | Posterior) -> pd.DataFrame:
    """Return the terms by iteration or by chain and draw, followed by what the method recorded."""
    if isinstance(result, Maximum):
        values, recorded, index = result.path, result.steps, pd.RangeIndex(len(result.path), name="iteration")
    else:
        values, recorded = np.concatenate(result.terms), result.sample_stats
        index = pd.MultiIndex.from_product(map(range, result.theta.shape[:2]), names=["chain", "draw"])
    extra = {f"{name}_" if name in terms else name: column.ravel() for name, column in recorded.items()}
    return pd.DataFrame({**dict(zip(terms, values.T, strict=True)), **extra}, index=index)


def profile(network: Network, maximum: Maximum, level: float) -> pd.DataFrame:
    """Return the profile-likelihood interval of each rho."""
    k, root = len(network.effects), ndtri((1 + level) / 2)
    rows = [[maximum.theta[j], *(profile_limit(network, maximum, j, s * root) for s in (-1, 1))] for j in range(k)]
    return pd.DataFrame(rows, pd.Index(network.parameters[:k], name="term"), ["estimate", "lower", "upper"])


def impacts(network: Network, result: Maximum | Posterior, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return the average impacts (LeSage and Pace 2009): beta tr(A^-1) / N direct, and beta / delta in total."""
    slopes = [j for j, term in enumerate(network.terms) if term != "Intercept"]

    def of(theta: Array) -> Array:
        rho, beta, _ = network.split(theta)
        direct, total = operator.inverse_diagonal(rho.T, network.n), 1 / (1 - rho.sum(axis=1))
        multipliers = np.column_stack([direct, total - direct, total])
        return (beta[:, slopes, None] * multipliers[:, None]).reshape(len(theta), -1)

    if isinstance(result, Maximum):
        values, estimate = of(asymptotic(network, result, 4000, rng)), of(result.theta[None])[0]
    else:
        values = of(np.concatenate(result.theta))
        estimate = np.median(values, axis=0)
    levels = [[network.terms[j] for j in slopes], ["direct", "indirect", "total"]]
    index = pd.MultiIndex.from_product(levels, names=["term", "impact"])
    return pd.DataFrame({"estimate": estimate, **_interval(values, level)}, index=index)
