"""Fitting a specification: what is checked before an estimator runs, and what is noted after."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from censar.analysis import cautions, prior_bounds
from censar.common.arguments import argument
from censar.common.errors import InputError, check_count, warn
from censar.common.notes import Note, caution
from censar.common.progress import bar
from censar.data.design.estimable import find_separation
from censar.forensics import hiding
from censar.forensics.examination import Examination
from censar.inference import methods
from censar.inference.fitted import Fitted, estimate
from censar.models.specification import Specification


def separation_notes(specification: Specification, method: str) -> tuple[Note, ...]:
    """Refuse separated data for a likelihood method, and return the warning for a Bayesian one."""
    separation = find_separation(specification.family)
    if separation is None:
        return ()
    if methods.is_bayesian(method):
        return (caution("separation", str(separation.fault(bayesian=True))),)
    raise InputError(str(separation.fault()))


def fit(
    specification: Specification, method: str, seed: int, options: Mapping[str, Any], progress: bool = False
) -> Fitted:
    """Fit, and warn of all that the user must know."""
    checked_options = methods.options_for(method, options)
    methods.check_can_fit(method, specification.problems)
    notes = separation_notes(specification, method)
    check_count(argument("seed"), seed, 0)
    with bar(f"Fitting {specification.flows.year or 'the network'} by {method}", progress) as report:
        try:
            fitted = estimate(specification, method, checked_options, int(seed), report)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"The {method} fit broke down ({error}). These flows are probably too few to decide so many "
                "terms: use fewer terms or effects, or a Bayesian method with tighter priors."
            ) from error
    result = fitted.result
    if specification.hidden:
        assessed = Examination(fitted).hiding
        notes += hiding.notes(fitted.flows, assessed)
        result = hiding.blame_model(fitted.posterior("Hidden flows"), assessed)
    fitted = replace(fitted, result=result, notes=notes)
    for message in (*notes, *prior_bounds.warnings(fitted), *cautions.unconverged(fitted)):
        warn(message)
    return fitted


def refit(fitted: Fitted, specification: Specification) -> Fitted:
    """Fit a variant of a fit's model in the same way."""
    if fitted.users_draws:
        raise InputError("Fitting again needs the priors of your own draws, which censar does not know. Use PyMC.")
    return fit(specification, fitted.method, fitted.seed, fitted.options)
