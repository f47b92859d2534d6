"""Comparing fits: two methods on one model, or several models on one network."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from censar.analysis.idata import for_loo
from censar.common.errors import InputError
from censar.fit import Fit
from censar.inference.compat import pointwise_loo
from censar.inference.results import Maximum
from censar.inference.skew import mean_shift
from censar.inference.threads import one_blas_thread

# Allowed beyond Monte Carlo error: the difference in standard errors, and the factor between the errors.
SAME_KIND, ACROSS_KINDS = (0.1, 1.1), (0.3, 1.25)
NEAR_EDGE = 4.0  # standard errors of delta
LARGE_K = 0.7


def _check_same_flows(fits: Sequence[Fit]) -> None:
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(f"Give fits, as Model.fit returns them, not a {type(fit).__name__}.")
        first, other = fits[0]._network, fit._network
        same = first.countries == other.countries and np.isclose(first.threshold, other.threshold, 1e-12, 0)
        if not (
            same and np.array_equal(first.unknown, other.unknown) and np.allclose(first.y, other.y, 1e-12, 0, True)
        ):
            raise InputError("The fits must be of the same flows, with the same year, transform and threshold.")


def _skew(fit: Fit, on_level: bool) -> pd.DataFrame:
    """Predict from a likelihood fit how far each posterior mean lies from the maximum, and say why it does."""
    maximum, k = fit._maximum("The expected difference"), len(fit.model.effects)
    shift, ridge = mean_shift(fit._network, maximum), maximum.covariance[:k].sum(axis=0)
    if on_level and k:  # the weight 1 / delta moves the mean by its covariance with -log(delta)
        shift = shift + ridge / (1 - maximum.theta[:k].sum())
    by_edge = np.zeros(len(shift), bool)
    if k and 1 - maximum.theta[:k].sum() < NEAR_EDGE * np.sqrt(ridge[:k].sum()):
        by_edge = ridge / ridge[:k].sum() * shift[:k].sum() / shift > 0.5  # most of the shift follows delta's
    causes = np.where(by_edge, "near the edge of the region", "in a sample of this size")
    reasons = [f"{cause}, a posterior mean rightly differs from the maximum" for cause in causes]
    return pd.DataFrame({"shift": shift, "reason": reasons}, fit.model.terms)


@one_blas_thread()
def crosscheck(first: Fit, second: Fit) -> pd.DataFrame:
    """Check that two fits of one model agree, term by term.

    Two maxima or two posteriors must lie within 0.1 standard errors and have errors within 10% of each other,
    beyond Monte Carlo error. A posterior mean rightly differs from the maximum in a small sample and near the
    edge of the region, so that ``expected`` difference comes off first, and 0.3 and 25% are allowed.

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
    _check_same_flows([first, second])
    if set(first.model.terms) != set(second.model.terms):
        odd = ", ".join(sorted(set(first.model.terms) ^ set(second.model.terms)))
        raise InputError(f"The fits must have the same terms, but only one has {odd}. See censar.compare.")
    a = first.summary()
    b = second.summary().loc[a.index]
    maxima = [fit for fit in (first, second) if isinstance(fit._result, Maximum)]
    se, notes = (b if maxima == [second] else a)["se"], pd.Series("", a.index, dtype=object)
    expected, (most, factor) = 0 * se, SAME_KIND
    if len(maxima) == 1 and maxima[0].converged:
        skew = _skew(maxima[0], (second if maxima == [first] else first).model._priors.level is not None).loc[a.index]
        expected, (most, factor) = skew["shift"] / se * (1 if maxima == [first] else -1), ACROSS_KINDS
        notes = notes.mask(expected.abs() > 0.2, skew["reason"])
    difference, ratio = (b["estimate"] - a["estimate"]) / se, b["se"] / a["se"]
    noise = np.hypot(a["mcse"], b["mcse"]) / se
    close = (difference - expected).abs() <= most + 3 * noise
    alike = np.abs(np.log(ratio)) <= np.log(factor) + 2 * noise
    notes[~alike], notes[~close] = "the standard errors differ", "the estimates differ"
    if failed := [fit.method for fit in (first, second) if not fit.converged]:
        notes[:] = f"{' and '.join(failed)} did not converge"
    cause = np.select([bool(failed), ~close, ~alike], ["unconverged", "estimates", "errors"], "")
    passed = cause == ""
    table = pd.DataFrame({"estimate_1": a["estimate"], "estimate_2": b["estimate"], "se_1": a["se"], "se_2": b["se"]})
    table = table.assign(difference=difference, expected=expected, se_ratio=ratio)
    table = table.assign(verdict=np.where(passed, "pass", "fail"), note=notes, cause=cause)
    table.attrs["passed"] = bool(passed.all())
    return table


def lr_test(restricted: Fit, full: Fit) -> pd.Series:
    """Test a model against a larger one that contains it, by the ratio of their likelihoods.

    Returns
    -------
    Series
        ``statistic``, ``df``, the chi-squared ``p_value``, and whether both fits ``converged``.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> tobit = censar.Model(demo.formula, demo.panel, year=2024, effects=()).fit("ep")
    >>> test = censar.lr_test(tobit, censar.Model(demo.formula, demo.panel, year=2024).fit("ep"))
    >>> test["df"], test["p_value"] < 0.001
    (3, True)
    """
    _check_same_flows([restricted, full])
    statistic, df = 2 * (full.loglik - restricted.loglik), len(full.model.terms) - len(restricted.model.terms)
    basis, inner = np.linalg.qr(full._network.X)[0], restricted._network.X
    outside = np.linalg.norm(inner - basis @ (basis.T @ inner), axis=0) > 1e-8 * np.linalg.norm(inner, axis=0)
    lacking = [*sorted(set(restricted.model.effects) - set(full.model.effects))]
    lacking += [term for term, out in zip(restricted._network.terms, outside, strict=True) if out]
    if lacking or df <= 0:
        reason = f"the second lacks {', '.join(lacking)}" if lacking else "they are the same"
        raise InputError(f"The first model must be a special case of the second, but {reason}. See censar.compare.")
    test = {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, max(statistic, 0)))}
    return pd.Series(test | {"converged": restricted.converged and full.converged}, dtype=object)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank models of the same flows, best first.

    Likelihood fits get ``loglik``, ``aic`` and ``bic`` and are ranked by AIC. If any fit is Bayesian, all get
    PSIS-LOO (Vehtari, Gelman and Gabry 2017) and are ranked by it: ``elpd_loo`` with its ``se``, ``p_loo``, the
    ``elpd_difference`` from the best with its ``difference_se``, and ``large_k``, the number of unreliable terms.

    Examples
    --------
    >>> import censar
    >>> demo = censar.data.demo_panel()
    >>> effects = {"tobit": (), "network": ("exporter", "importer")}
    >>> models = {name: censar.Model(demo.formula, demo.panel, year=2024, effects=e) for name, e in effects.items()}
    >>> list(censar.compare({name: model.fit("ep") for name, model in models.items()}).index)
    ['network', 'tobit']
    """
    named = dict(fits) if isinstance(fits, Mapping) else {f"model {i + 1}": fit for i, fit in enumerate(fits)}
    if not named:
        raise InputError("Give at least one fit to compare.")
    _check_same_flows(list(named.values()))
    by_loo, rows, terms = not all(isinstance(fit._result, Maximum) for fit in named.values()), {}, {}
    for name, fit in named.items():
        row = rows[name] = {"method": fit.method, "terms": len(fit.model.terms)}
        if isinstance(fit._result, Maximum):
            row |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
        if by_loo:
            terms[name], k, parameters = pointwise_loo(for_loo(fit._for_arviz()))
            row |= {
                "elpd_loo": terms[name].sum(),
                "se": terms[name].std() * np.sqrt(len(k)),
                "p_loo": parameters,
            }
            row["large_k"] = int(np.sum(k > LARGE_K))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values("elpd_loo" if by_loo else "aic", ascending=not by_loo, kind="stable")
    if by_loo:
        gaps = np.array([terms[name] - terms[table.index[0]] for name in table.index])
        table = table.assign(elpd_difference=gaps.sum(axis=1), difference_se=gaps.std(axis=1) * np.sqrt(gaps.shape[1]))
    return table.assign(converged=[named[name].converged for name in table.index])
