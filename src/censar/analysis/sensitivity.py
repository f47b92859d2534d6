"""How much results owe to the threshold and to the priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real

import numpy as np
import pandas as pd

from censar.analysis.fitting import refit
from censar.common.arrays import Array, as_list
from censar.common.display import FlagTable
from censar.common.errors import InputError
from censar.forensics.examination import Examination
from censar.inference.fitted import Fitted
from censar.models import prior_set
from censar.models.priors import Prior, distribution

NOTICEABLE = 0.1  # posterior standard deviations
NOISE_ERRORS = 2  # Monte Carlo errors on top of that
QUANTILES = (0.01, 0.05, 0.1)  # of the reported flows, as default thresholds
LOWER_FACTOR = 10.0
ROUNDING = 1e-12


def _at_threshold(fitted: Fitted, threshold: float) -> Fitted:
    specification = fitted.specification
    flows = fitted.flows
    if not isinstance(threshold, Real) or not np.isfinite(threshold) or (flows.transform == "log" and threshold <= 0):
        raise InputError(f"A threshold must be a finite number, and positive under the log, not {threshold!r}.")
    if isinstance(specification.threshold, float) and threshold < specification.threshold:
        raise InputError(
            f"The fit holds no values at or below {specification.threshold:g}; make a new Model for a lower threshold."
        )
    bound = np.full(flows.size, np.log(threshold) if flows.transform == "log" else threshold)
    if isinstance(specification.threshold, str):  # a row's own limit stays where it is the higher
        bound = np.maximum(bound, flows.threshold)
    changed = specification.with_flows(
        y=np.where(flows.y > bound + ROUNDING * abs(bound), flows.y, np.nan), threshold=bound
    )
    if changed.flows.reported.sum() <= len(specification.terms):
        raise InputError(
            f"Only {changed.flows.reported.sum()} flows lie above the threshold {threshold:g}: too few to fit."
        )
    return refit(fitted, replace(changed, threshold=float(threshold)))


def _default_thresholds(fitted: Fitted) -> list[float]:
    specification = fitted.specification
    rests_on_one_flow = specification.threshold is None and fitted.family.uses_threshold
    smaller = [specification.threshold_in_units / LOWER_FACTOR] if rests_on_one_flow else []
    return [*smaller, *np.unique(fitted.flows.to_units(np.nanquantile(fitted.flows.y, QUANTILES))).tolist()]


def to_threshold(fitted: Fitted, thresholds: Sequence[float] | None, definition: str, by_pair: bool) -> pd.DataFrame:
    """Return the table of `Fit.threshold_sensitivity`. Flags are compared on the original zeros."""
    flows = fitted.flows
    slopes = [name for equation in fitted.family.equations for name in equation.parameters[equation.blocks.beta]]

    def flagged_by(each: Fitted) -> Array:
        return Examination(each).at_cut(definition).flagged & flows.censored

    original = flagged_by(fitted)
    thresholds = _default_thresholds(fitted) if thresholds is None else as_list(thresholds)
    rows = []
    by_threshold = {}
    for each in chain([fitted], (_at_threshold(fitted, threshold) for threshold in thresholds)):
        flagged = original if each is fitted else flagged_by(each)
        threshold = each.specification.threshold_in_units
        column = each.specification.threshold
        heading = column if isinstance(column, str) else f"{threshold:.6g}"
        by_threshold[heading + ("" if each.converged else " (not converged)")] = flagged
        either = flagged | original
        rows.append(
            {
                "threshold": threshold,
                "flows_censored": int(np.sum(flows.reported & each.flows.censored)),
                "flags": int(flagged.sum()),
                "kept": np.sum(flagged & original) / original.sum() if original.any() else np.nan,
                "jaccard": np.sum(flagged & original) / either.sum() if either.any() else np.nan,
                **each.summary()["estimate"].drop(slopes),
                "converged": each.converged,
            }
        )
    if not by_pair:
        return pd.DataFrame(rows)
    share = np.mean(list(by_threshold.values()), axis=0)
    table = FlagTable({**flows.rows.columns, **by_threshold, "share": share})[share > 0]
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def log_priors(fitted: Fitted, theta: Array) -> Array:
    """Return the log-density of each parameter's prior. ``theta`` may have leading axes."""
    parts = zip(fitted.specification.problems, fitted.family.split(theta), strict=True)
    return np.concatenate([prior_set.log_densities(each.equation, each.priors, part) for each, part in parts], axis=-1)


def to_priors(fitted: Fitted, alternative: Mapping[str, Prior] | None) -> pd.DataFrame:
    """Return the table of `Fit.prior_sensitivity`."""
    posterior = fitted.posterior("prior_sensitivity")
    if fitted.users_draws:
        raise InputError("prior_sensitivity needs the priors of your own draws, which censar does not know. Use PyMC.")
    specification = fitted.specification
    summary = fitted.summary()
    table = summary[["estimate", "se"]].copy()
    if alternative is None:
        # Raising the prior to the power a moves a mean by Cov(term, log prior) log a (Kallioinen et al. 2024).
        terms = posterior.terms
        log_prior = log_priors(fitted, np.concatenate(posterior.theta)).sum(axis=1)
        if specification.hidden:
            log_prior += distribution(specification.priors["hidden_rate"]).logpdf(terms[:, -1])
        table["shift"] = np.log(2) * (log_prior - log_prior.mean()) @ terms / len(terms) / summary["se"]
        noise = np.log(2) * log_prior.std() * summary["mcse"] / summary["se"]
    elif not isinstance(alternative, Mapping):
        raise InputError("alternative must be a dict from a term's name to a censar.Prior.")
    else:
        other = refit(fitted, replace(specification, chosen_priors={**specification.chosen_priors, **alternative}))
        other_summary = other.summary()
        table["alternative"] = other_summary["estimate"]
        table["alternative_converged"] = other.converged
        table["shift"] = (other_summary["estimate"] - summary["estimate"]) / summary["se"]
        noise = np.hypot(other_summary["mcse"], summary["mcse"]) / summary["se"]
    return table.assign(
        verdict=np.where(table["shift"].abs() > NOTICEABLE + NOISE_ERRORS * noise, "sensitive", "robust")
    )
