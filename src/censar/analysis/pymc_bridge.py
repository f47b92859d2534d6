"""Handing a model to PyMC, and taking a user's draws back. PyMC is imported only when it is asked for."""

from collections.abc import Callable, Mapping
from typing import Any

from censar.analysis import cautions, prior_bounds
from censar.common.caches import prepare_pymc
from censar.common.errors import InputError, check_choice, check_count, warn
from censar.common.notes import caution
from censar.common.threads import one_blas_thread
from censar.inference.estimators import nuts
from censar.inference.fitted import USERS_DRAWS, Fitted
from censar.models.specification import Specification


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
    from censar.inference.sample.coordinates import find_coordinates
    from censar.models.pymc import plain, tuned
    from censar.models.pymc.maps import Submodel

    problems = specification.problems
    parts = [Submodel(each.equation, each.priors, find_coordinates(each.equation, each.priors)) for each in problems]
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
    for message in (*prior_bounds.warnings(fitted), *cautions.unconverged(fitted)):
        warn(message)
    return fitted
