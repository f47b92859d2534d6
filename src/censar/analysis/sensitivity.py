"""How much results owe to the threshold and to the priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from censar.common.caution import FlagTable
from censar.common.errors import InputError
from censar.inference.results import Posterior
from censar.models.priors import Prior, distribution, log_densities

if TYPE_CHECKING:
    from censar.fit import Fit

NOTICEABLE = 0.1  # posterior standard deviations


def _at_threshold(fit: "Fit", threshold: float) -> "Fit":
    network, given = fit._network, fit.model._given_threshold
    if not isinstance(threshold, Real) or not np.isfinite(threshold) or (network.transform == "log" and threshold <= 0):
        raise InputError(f"A threshold must be a finite number, and positive under the log, not {threshold!r}.")
    if given is not None and threshold < given:
        raise InputError(f"The fit holds no values at or below {given:g}; make a new Model for a lower threshold.")
    bound = float(np.log(threshold) if network.transform == "log" else threshold)
    changed = replace(network, y=np.where(network.y > bound + 1e-12 * abs(bound), network.y, np.nan), threshold=bound)
    if changed.reported.sum() <= len(network.parameters):
        raise InputError(f"Only {changed.reported.sum()} flows lie above the threshold {threshold:g}: too few to fit.")
    model = fit.model._variant(network=changed, threshold=threshold)
    return model.fit(fit.method, seed=fit.seed, progress=False, **fit.options)


def to_threshold(fit: "Fit", thresholds: Sequence[float] | None, definition: str, by_pair: bool) -> pd.DataFrame:
    """Return the table of `Fit.threshold_sensitivity`. Flags are compared on the original zeros."""
    network = fit._network
    if thresholds is None:
        smaller = [fit.model.threshold / 10] if fit.model._given_threshold is None else []
        larger = np.unique(network.to_units(np.nanquantile(network.y, [0.01, 0.05, 0.1])))
        thresholds = [*smaller, *larger.tolist()]
    rows, by_threshold = [], {}
    base = fit._flags(definition, 0.95, None).flagged & network.censored
    for each in chain([fit], (_at_threshold(fit, threshold) for threshold in thresholds)):
        under = base if each is fit else each._flags(definition, 0.95, None).flagged & network.censored
        by_threshold[f"{each.model.threshold:.6g}" + ("" if each.converged else " (not converged)")] = under
        estimates = each.summary()["estimate"].drop(list(network.terms))
        rows.append(
            {
                "threshold": each.model.threshold,
                "flows_censored": int(np.sum(network.reported & each._network.censored)),
                "flags": int(under.sum()),
                "kept": np.sum(under & base) / base.sum() if base.any() else np.nan,
                "jaccard": np.sum(under & base) / np.sum(under | base) if (under | base).any() else np.nan,
                **estimates,
                "converged": each.converged,
            }
        )
    if not by_pair:
        return pd.DataFrame(rows)
    share = np.mean(list(by_threshold.values()), axis=0)
    table = FlagTable(fit._by_dyad(**by_threshold, share=share))[share > 0]
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def to_priors(fit: "Fit", alternative: Mapping[str, Prior] | None) -> pd.DataFrame:
    """Return the table of `Fit.prior_sensitivity`."""
    if not isinstance(fit._result, Posterior):
        raise InputError(f'A {fit.method!r} fit uses no priors; fit by "gibbs" or "nuts".')
    summary, model = fit.summary(), fit.model
    table, noise = summary[["estimate", "se"]].copy(), 0.0
    if alternative is None:
        # Raising the prior to the power a moves a mean by Cov(term, log prior) log a (Kallioinen et al. 2024).
        values = np.concatenate(fit._result.terms)
        log_prior = log_densities(fit._network, model._priors, np.concatenate(fit._result.theta)).sum(axis=1)
        if model.hidden:
            log_prior += distribution(model.priors["hidden_rate"]).logpdf(values[:, -1])
        table["shift"] = np.log(2) * (log_prior - log_prior.mean()) @ values / len(values) / summary["se"]
        noise = np.log(2) * log_prior.std() * summary["mcse"] / summary["se"]
    else:
        variant = model._variant(priors={**model._chosen, **alternative})
        other = variant.fit(fit.method, seed=fit.seed, progress=False, **fit.options).summary()
        table["alternative"], table["alternative_converged"] = other["estimate"], other["converged"]
        table["shift"] = (other["estimate"] - summary["estimate"]) / summary["se"]
        noise = np.hypot(other["mcse"], summary["mcse"]) / summary["se"]
    return table.assign(verdict=np.where(table["shift"].abs() > NOTICEABLE + 2 * noise, "sensitive", "robust"))
