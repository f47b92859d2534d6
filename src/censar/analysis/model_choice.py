"""Several models of the same flows: the likelihood-ratio test, information criteria and leave-one-out scores."""

from collections.abc import Mapping, Sequence
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from censar.common.errors import InputError
from censar.inference.compat import pointwise_loo
from censar.inference.fitted import Fitted
from censar.models.equation import Equation

LARGE_K = 0.7  # Pareto's k, above which a leave-one-out term is unreliable
ROUNDING = 1e-12
SPANNED = 1e-8  # a column that others leave less of, as a share of its length, is their combination


def check_same_flows(fits: Sequence[Fitted]) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    if len({fitted.family.models_sizes for fitted in fits}) > 1:
        raise InputError(
            "A probit's likelihood is of whether flows exist, and the others' of their sizes too, so they cannot be "
            'compared. Fit family="hurdle", which is the probit with a model of the sizes.'
        )
    first = fits[0].flows
    thresholds = [fitted.flows.threshold for fitted in fits if fitted.family.uses_threshold]
    for fitted in fits:
        flows = fitted.flows
        same = (
            flows.rows.same_as(first.rows)
            and np.array_equal(flows.unknown, first.unknown)
            and np.array_equal(flows.reported, first.reported)
            and np.array_equal(flows.capped, first.capped)
            and (not fitted.family.models_sizes or np.allclose(flows.y, first.y, ROUNDING, 0, equal_nan=True))
            and (not fitted.family.uses_threshold or np.allclose(flows.threshold, thresholds[0], ROUNDING, 0))
        )
        if not same:
            raise InputError("The fits must be of the same flows, with the same year, transform and threshold.")


def _lacking(inner: Equation, outer: Equation) -> list[str]:
    """Name what the inner equation has and the outer one cannot express."""
    probe = np.random.default_rng(0).normal(size=inner.size)  # tells two weight matrices apart, whatever their names
    lacking = []
    for names, columns, others in (
        (inner.effects, inner.lags(probe).T, np.column_stack([outer.lags(probe).T, outer.X])),
        (inner.terms, inner.X, outer.X),
    ):
        basis = np.linalg.qr(others)[0]
        left = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0) / np.linalg.norm(columns, axis=0)
        lacking += [inner.prefix + name for name, share in zip(names, left, strict=True) if share > SPANNED]
    return lacking + [f"{inner.prefix}sd_{side}" for side in inner.sides if side not in outer.sides]


def _p_value(statistic: float, df: int, variances: int) -> float:
    """Return the tail of a chi-squared mixture: each variance that is tested at 0 counts in half of the samples.

    That is Self and Liang's (1987) distribution for variances whose estimates are uncorrelated.
    """
    if statistic <= 0:
        return 1.0
    at_zero = range(min(variances, df - 1) + 1)  # with no degree of freedom left, the statistic is 0
    return float(sum(comb(variances, count) * chdtrc(df - count, statistic) for count in at_zero) / 2**variances)


def lr_test(restricted: Fitted, full: Fitted) -> pd.Series:
    """Return the result of `censar.lr_test`."""
    check_same_flows([restricted, full])
    statistic = 2 * (full.loglik - restricted.loglik)
    if restricted.family.name != full.family.name:
        raise InputError(f"A {restricted.family.name} is no special case of a {full.family.name}. See censar.compare.")
    df = len(full.specification.terms) - len(restricted.specification.terms)
    pairs = list(zip(restricted.family.equations, full.family.equations, strict=True))
    lacking = [name for inner, outer in pairs for name in _lacking(inner, outer)]
    if lacking or df <= 0:
        reason = f"the second lacks {', '.join(lacking)}" if lacking else "they are the same"
        raise InputError(f"The first model must be a special case of the second, but {reason}. See censar.compare.")
    variances = sum(len(outer.sides) - len(inner.sides) for inner, outer in pairs)
    test = {"statistic": statistic, "df": df, "p_value": _p_value(statistic, df, variances)}
    return pd.Series(test | {"converged": restricted.converged and full.converged}, dtype=object)


def _criteria(fitted: Fitted) -> dict[str, Any]:
    row: dict[str, Any] = {
        "family": fitted.family.name,
        "method": fitted.method,
        "terms": len(fitted.specification.terms),
    }
    return row | {name: value for name, value in fitted.status().items() if name in ("loglik", "aic", "bic")}


def compare(fits: Mapping[str, Fitted]) -> pd.DataFrame:
    """Return the table of `censar.compare`."""
    check_same_flows(list(fits.values()))
    table = pd.DataFrame([_criteria(fitted) for fitted in fits.values()], pd.Index(list(fits), name="model"))
    if "aic" in table and table["aic"].notna().all():
        table = table.sort_values("aic", kind="stable")
    else:
        table = _by_loo(fits, table)
    return table.assign(converged=[fits[name].converged for name in table.index])


def _by_loo(fits: Mapping[str, Fitted], table: pd.DataFrame) -> pd.DataFrame:
    from censar.analysis.idata import for_loo  # xarray is slow to import

    terms, pareto_k, parameters = map(
        np.array, zip(*(pointwise_loo(for_loo(each.nonrobust)) for each in fits.values()), strict=True)
    )
    differences = terms - terms[terms.sum(axis=1).argmax()]
    table = table.assign(
        elpd_loo=terms.sum(axis=1),
        se=terms.std(axis=1) * np.sqrt(terms.shape[1]),
        p_loo=parameters,
        large_k=np.sum(pareto_k > LARGE_K, axis=1),
        elpd_difference=differences.sum(axis=1),
        difference_se=differences.std(axis=1) * np.sqrt(terms.shape[1]),
    )
    return table.sort_values("elpd_loo", ascending=False, kind="stable")
