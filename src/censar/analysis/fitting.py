"""From a specification to a fit: by an estimator, or by a user's own run of its PyMC model.

PyMC is imported only when it is asked for.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from censar.analysis import cautions
from censar.common.caches import prepare_pymc
from censar.common.errors import InputError, check_choice, check_count, warn
from censar.common.notes import Note, caution
from censar.common.progress import bar
from censar.common.threads import one_blas_thread
from censar.data.design.estimable import find_separation
from censar.forensics import hiding
from censar.forensics.examination import Examination
from censar.inference import methods
from censar.inference.estimators import nuts
from censar.inference.fitted import USERS_DRAWS, Fitted, estimate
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
    check_count("seed", seed, 0)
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
    warn(*notes, *cautions.bounds_reached(fitted), *cautions.unconverged(fitted))
    return fitted


def refit(fitted: Fitted, specification: Specification) -> Fitted:
    """Fit a variant of a fit's model in the same way."""
    if fitted.users_draws:
        raise InputError("Fitting again needs the priors of your own draws, which censar does not know. Use PyMC.")
    return fit(specification, fitted.method, fitted.seed, fitted.options)


def _check_has_pymc_model(specification: Specification) -> None:
    if specification.hidden:
        raise InputError('Hidden flows have no PyMC model; fit them by "gibbs".')
    for problem in specification.problems:
        if reason := nuts.refusal(problem):
            raise InputError(f'The PyMC model {reason}. Fit by "gibbs".')


@one_blas_thread()
def to_pymc(specification: Specification, form: str, priors: Callable[[], Mapping[str, Any]] | None) -> Any:
    """Return the model of `Model.to_pymc`."""
    check_choice("form", form, ("plain", "tuned"))
    _check_has_pymc_model(specification)
    if priors is not None and (form != "plain" or not callable(priors)):
        raise InputError('to_pymc takes priors= as a function, with form="plain". A Prior goes in Model(priors=).')
    prepare_pymc()
    from censar.inference import checksums
    from censar.inference.sample.coordinates import with_coordinates
    from censar.models.pymc import plain, tuned

    problems = specification.problems
    parts = [with_coordinates(each.equation, each.priors) for each in problems]
    model = plain.build(parts, specification.flows, priors) if form == "plain" else tuned.build(parts)
    checksums.record(model, specification.family.equations)
    return model


@one_blas_thread()
def from_draws(specification: Specification, idata: Any, seed: int) -> Fitted:
    """Return the record of `Model.from_draws`."""
    from censar.inference import users_draws

    _check_has_pymc_model(specification)
    check_count("seed", seed, 0)
    result, notes = users_draws.read(specification.family.equations, idata)
    notes = tuple(caution("user's draws", sentence) for sentence in notes)
    fitted = Fitted(specification, "nuts", int(seed), {USERS_DRAWS: True}, result, notes)
    warn(*cautions.bounds_reached(fitted), *cautions.unconverged(fitted))
    return fitted
