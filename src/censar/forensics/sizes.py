"""Reported flows whose size is a surprise given the rest of the network.

The hurdle gives each flow a normal distribution given the others. Real residuals are not normal: they are skewed, have
heavier tails, and are wider where little is expected. A cut that trusts the normal flags unaltered data in most
networks. So the residuals are judged against their own bulk, an empirical null: Student's t, whose centre and width
follow the covariates and the expected size, and whose two halves have their own scales.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from censar.common.arguments import setting
from censar.common.arrays import Array, tails
from censar.common.errors import InputError
from censar.inference.fitted import Fitted

# Fixed, since tails that were learned would grow to take in the very flows that are sought.
DEGREES_OF_FREEDOM = 10
FLOWS_PER_COLUMN = 40  # with fewer, the null has fewer columns
COLUMN_LIMIT = 3  # standard deviations, so that no rare dummy sets its own flows' width
SLOPE_SD = 0.2  # of a normal penalty on the standardised columns' slopes
HALF_QUANTILE = 0.1  # sets each half's scale, which is thus safe from a few percent of altered flows
HALF_PRIOR_FLOWS = 100  # as many flows count for equal halves


class Null(NamedTuple):
    """Each flow's median, and its scales below and above that, on the latent scale."""

    centre: Array
    below: Array
    above: Array

    def p_values(self, y: Array) -> Array:
        scale = np.where(y < self.centre, self.below, self.above)
        return 2 * stats.t.sf(np.abs(y - self.centre) / scale, DEGREES_OF_FREEDOM)

    def interval(self, level: float) -> tuple[Array, Array]:
        lower, upper = stats.t.ppf(tails(level), DEGREES_OF_FREEDOM)
        return self.centre + lower * self.below, self.centre + upper * self.above


def _columns(expected: Array, X: Array) -> Array:
    """Return a constant, a quadratic in the rank of the expected size, and the covariates, as the flows allow."""
    rank = stats.rankdata(expected) / len(expected) - 0.5
    columns = np.empty((len(X), 0))
    for more in (np.column_stack([rank, rank**2]), X):
        varying = more[:, np.ptp(more, axis=0) > 0]
        if FLOWS_PER_COLUMN * (columns.shape[1] + varying.shape[1]) <= len(X):
            columns = np.hstack([columns, (varying - varying.mean(axis=0)) / varying.std(axis=0)])
    return np.column_stack([np.ones(len(X)), np.clip(columns, -COLUMN_LIMIT, COLUMN_LIMIT)])


def _t_regression(residuals: Array, columns: Array) -> tuple[Array, Array]:
    """Return each residual's centre and scale, where the centre and the log scale are linear in the columns."""
    width = columns.shape[1]
    penalty = np.tile(np.arange(width) > 0, 2) / SLOPE_SD**2

    def loss(slopes: Array) -> tuple[float, Array]:
        log_scale = columns @ slopes[width:]
        t = (residuals - columns @ slopes[:width]) / np.exp(log_scale)
        weight = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + t**2)
        value = np.sum(log_scale + (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(t**2 / DEGREES_OF_FREEDOM))
        gradient = np.append(-(weight * t / np.exp(log_scale)) @ columns, (1 - weight * t**2) @ columns)
        return value + penalty @ slopes**2 / 2, gradient + penalty * slopes

    limits = [(-COLUMN_LIMIT, COLUMN_LIMIT)] * 2 * width  # the scale would vanish if most residuals were equal
    slopes = minimize(loss, np.zeros(2 * width), jac=True, method="L-BFGS-B", bounds=limits).x
    return columns @ slopes[:width], np.exp(columns @ slopes[width:])


def empirical_null(y: Array, mean: Array, sd: Array, X: Array) -> Null:
    """Return the distribution of each y, given the model's ``mean`` and ``sd``, that the bulk of the flows shows."""
    residuals = (y - mean) / sd
    centre, scale = _t_regression(residuals, _columns(mean, X))
    low, median, high = np.quantile((residuals - centre) / scale, [HALF_QUANTILE, 0.5, 1 - HALF_QUANTILE])
    halves = np.array([median - low, high - median]) / stats.t.isf(HALF_QUANTILE, DEGREES_OF_FREEDOM)
    below, above = (len(y) * halves + HALF_PRIOR_FLOWS) / (len(y) + HALF_PRIOR_FLOWS)
    return Null(mean + sd * (centre + scale * median), sd * scale * below, sd * scale * above)


def size_flags(fitted: Fitted, fdr: float, level: float) -> pd.DataFrame:
    """Return the table of `Fit.size_flags`."""
    family = fitted.family
    if "size_flags" not in family.tables:
        raise InputError(
            f"Flags of size need {setting('family', 'hurdle')}, which models the sizes apart, not a {family.name}."
        )
    flows = family.flows
    sizes = family.equations[-1]
    y = sizes.filled
    mean, sd = family.size_given_rest(fitted.summary()["estimate"].to_numpy())
    null = empirical_null(y, mean, sd, sizes.X)
    floor = family.size_floor[flows.reported]
    lower, upper = np.maximum(null.interval(level), floor)
    p_values = null.p_values(y)
    q_values = stats.false_discovery_control(p_values)
    return pd.DataFrame(
        {
            **flows.rows.take(flows.reported).columns,
            "value": flows.to_units(y),
            "expected": flows.to_units(np.maximum(null.centre, floor)),
            "lower": flows.to_units(lower),
            "upper": flows.to_units(upper),
            "direction": np.where(y < null.centre, "small", "large"),
            "p_value": p_values,
            "q_value": q_values,
            "flagged": q_values <= fdr,
        }
    )
