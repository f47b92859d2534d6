"""Comparing fits: two methods on one model, or several models on one network."""

from collections.abc import Iterable, Mapping, Sequence
from math import comb

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from censar.analysis import agreement, presentation
from censar.common.errors import InputError, check_choice, check_count, warn
from censar.common.threads import one_blas_thread
from censar.fit import Fit
from censar.inference.compat import pointwise_loo
from censar.inference.fitted import Fitted
from censar.models.equation import Equation

LARGE_K = 0.7  # Pareto's k, above which a leave-one-out term is unreliable
SPANNED = 1e-8  # a column that others leave less of, as a share of its length, is their combination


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


def _record(fit: Fit) -> Fitted:
    if not isinstance(fit, Fit):
        raise InputError(f"Give fits, as Model.fit returns them, not a {type(fit).__name__}.")
    return fit.fitted


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fitted]:
    if not isinstance(fits, Iterable):
        raise InputError(f"Give a list or a dict of fits, not a {type(fits).__name__}.")
    named = fits if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    if not named:
        raise InputError("Give at least one fit.")
    return {name: _record(fit) for name, fit in named.items()}


@one_blas_thread()
def crosscheck(first: Fit, second: Fit) -> pd.DataFrame:
    """Check that two fits of one model agree, term by term.

    Two maxima or two posteriors must agree closely. A posterior mean rightly differs from the maximum in a small
    sample and near the edge of the region, so that ``expected`` difference comes off first. docs/methods.md gives
    the limits.

    Parameters
    ----------
    first, second
        Fits of the same model and data, usually by different methods.

    Returns
    -------
    DataFrame
        ``estimate_1``, ``estimate_2``, ``se_1``, ``se_2``, ``difference`` (second minus first, in standard
        errors), ``expected``, ``se_ratio`` (second over first), ``verdict`` (``"pass"`` or ``"fail"``),
        ``note``, and the ``cause`` of a failure: ``"estimates"``, ``"errors"`` or ``"unconverged"``. Every term fails
        if a fit did not converge. ``attrs["passed"]`` says whether all pass.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> model = censar.Model(demo.formula, demo.panel, year=2024)
    >>> censar.crosscheck(model.fit("mcem", seed=1), model.fit("ep")).attrs["passed"]
    True
    """
    return agreement.crosscheck(_record(first), _record(second))


def lr_test(restricted: Fit, full: Fit) -> pd.Series:
    """Test a model against a larger one that contains it, by the ratio of their likelihoods.

    Parameters
    ----------
    restricted, full
        Fits of the smaller and the larger model, to the same flows.

    Returns
    -------
    Series
        ``statistic``, ``df``, the chi-squared ``p_value``, and whether both fits ``converged``. An sd of 0 lies on
        a boundary, so for added country effects the p-value is from a mixture of chi-squared distributions.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> tobit = censar.Model(demo.formula, demo.panel, year=2024, effects=()).fit("ep")
    >>> test = censar.lr_test(tobit, censar.Model(demo.formula, demo.panel, year=2024).fit("ep"))
    >>> test["df"], test["p_value"] < 0.001
    (3, True)
    """
    small, large = _record(restricted), _record(full)
    agreement.check_same_flows([small, large])
    statistic = 2 * (large.loglik - small.loglik)
    if small.family.name != large.family.name:
        raise InputError(f"A {small.family.name} is no special case of a {large.family.name}. See censar.compare.")
    df = len(large.specification.terms) - len(small.specification.terms)
    pairs = list(zip(small.family.equations, large.family.equations, strict=True))
    lacking = [name for inner, outer in pairs for name in _lacking(inner, outer)]
    if lacking or df <= 0:
        reason = f"the second lacks {', '.join(lacking)}" if lacking else "they are the same"
        raise InputError(f"The first model must be a special case of the second, but {reason}. See censar.compare.")
    variances = sum(len(outer.sides) - len(inner.sides) for inner, outer in pairs)
    test = {"statistic": statistic, "df": df, "p_value": _p_value(statistic, df, variances)}
    return pd.Series(test | {"converged": small.converged and large.converged}, dtype=object)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank models of the same flows, best first.

    A Tobit and a hurdle can be ranked together, and a probit only among probits.

    Parameters
    ----------
    fits
        A dict of fits by name, or a list, whose fits are named "model 1", "model 2" and so on.

    Returns
    -------
    DataFrame
        A row for each fit, with its ``family``. Likelihood fits get ``loglik``, ``aic`` and ``bic`` and are ranked by
        AIC. If any fit is Bayesian, all get PSIS-LOO (Vehtari, Gelman and Gabry 2017) and are ranked by it:
        ``elpd_loo`` with its ``se``, ``p_loo``, the ``elpd_difference`` from the best with its ``difference_se``, and
        ``large_k``, the number of unreliable terms.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> effects = {"tobit": (), "network": ("exporter", "importer")}
    >>> models = {name: censar.Model(demo.formula, demo.panel, year=2024, effects=e) for name, e in effects.items()}
    >>> list(censar.compare({name: model.fit("ep") for name, model in models.items()}).index)
    ['network', 'tobit']
    """
    named = _named(fits)
    agreement.check_same_flows(list(named.values()))
    rows = [
        {"family": fitted.family.name, "method": fitted.method, "terms": len(fitted.specification.terms)}
        | {name: value for name, value in fitted.status().items() if name in ("loglik", "aic", "bic")}
        for fitted in named.values()
    ]
    ranked = pd.DataFrame(rows, pd.Index(list(named), name="model"))
    has_aic = "aic" in ranked and ranked["aic"].notna().all()
    ranked = ranked.sort_values("aic", kind="stable") if has_aic else _by_loo(named, ranked)
    return ranked.assign(converged=[named[name].converged for name in ranked.index])


def table(
    fits: Mapping[str, Fit] | Sequence[Fit], *, errors: str = "beneath", digits: int = 3, stars: bool = False
) -> pd.DataFrame:
    """Set fits side by side, as a paper does.

    Write it by ``.to_latex(escape=True)``, or by ``.to_markdown()``, which needs the package tabulate. A hurdle's
    first part shares its rows with a Tobit's terms, but is on a probit's scale.

    Parameters
    ----------
    fits
        A dict of fits by name, or a list, whose fits are named "model 1", "model 2" and so on. Their terms, families,
        methods and data may differ. For robust errors give ``fit.robust()``.
    errors
        Whether each standard error stands ``"beneath"`` its estimate (the default) or ``"beside"`` it, in brackets.
    digits
        The number of decimals, 3 by default.
    stars
        Mark an estimate by ``*``, ``**`` or ``***`` if its interval at 90%, 95% or 99% excludes 0.

    Returns
    -------
    DataFrame
        Text, with a column for each fit. The terms come first, and then the family, the method, the kind of errors,
        the size of the data, any likelihood, and whether the fit converged.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep")
    >>> censar.table({"plain": fit, "robust": fit.robust()}).loc[["Errors", "Observations"]]
                  plain  robust
    Errors        model  robust
    Observations  1,560   1,560
    """
    check_choice("errors", errors, ("beneath", "beside"))
    check_count("digits", digits, 0)
    named = _named(fits)
    for fitted in named.values():
        warn(*fitted.warnings)
    return presentation.side_by_side(named, errors == "beside", digits, stars)
