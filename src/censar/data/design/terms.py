"""Refusing columns of X that have a parameter's name, or whose effects cannot be told apart."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.data.design.problems import Fault, Faults
from censar.models.families.contract import Covariates
from censar.models.separation import null_space, terms_in, unit_columns
from censar.models.structures.contract import EFFECTS

_RESERVED = {"sigma", "hidden_rate", *(f"rho_{effect}" for effect in EFFECTS)}


def check_names(covariates: Covariates) -> None:
    X, terms = covariates
    if not terms:
        raise InputError("The formula has no terms. Keep at least the intercept, as in 'value ~ 1'.")
    faults = Faults()
    for term, column in zip(terms, X.T, strict=True):
        posing = term == "Intercept" and (column != 1).any()
        if term in _RESERVED or term.startswith("hidden_rate[") or posing:
            faults.add(*_taken(term))
    faults.stop_if_any()


def check_unique(parameters: Iterable[str]) -> None:
    """Refuse a covariate that is named like the rho of some weights, or like a parameter of the hurdle's size."""
    faults = Faults()
    for name, times in Counter(parameters).items():
        if times > 1:
            faults.add(*_taken(name))
    faults.stop_if_any()


def _taken(term: str) -> Fault:
    return Fault(
        ("reserved", term),
        f"The covariate {term!r} has the name of one of the model's parameters. Rename the column, or write I({term}).",
    )


def constant_terms(terms: list[str], where: str, formula: str = "the formula") -> Fault:
    return Fault(
        ("constant", formula, *terms),
        f"{listing(terms)} {'is' if len(terms) == 1 else 'are'} constant{where}, so no effect can be estimated. "
        f"Take it out of {formula}, or leave that year out (--years).",
    )


def check_independent(covariates: Covariates, where: str, formula: str = "the formula") -> None:
    """Refuse constant and collinear terms. ``where`` says among which rows, and ``formula`` what holds them."""
    X, terms = covariates
    faults = Faults()
    flat = (X[0] == X).all(axis=0)
    # One constant that is not zero may serve as the intercept.
    flat[np.flatnonzero(flat & (X[0] != 0))[:1]] = False
    if flat.any():
        faults.add(*constant_terms([terms[position] for position in np.flatnonzero(flat)], where, formula))
    others = tuple(term for term, is_flat in zip(terms, flat, strict=True) if not is_flat)
    if others and (tied := terms_in(null_space(unit_columns(X[:, ~flat])), others)):
        faults.add(
            ("collinear", formula, *tied),
            f"The terms {listing(tied)} are collinear{where}: one is a combination of the others, so their effects "
            f"cannot be told apart. Take one out of {formula}.",
        )
    faults.stop_if_any()
