"""Separation in the user's terms: which effects the flows put no bound on, and what to do about it."""

from dataclasses import dataclass

import numpy as np

from censar.common.phrases import in_year, listing
from censar.data.design.estimable import has_fixed_effects
from censar.data.design.problems import Fault
from censar.data.messages import option
from censar.models.equation import Equation
from censar.models.families.contract import Family
from censar.models.separation import separated_terms

_FLOWS = {"exporter": "exports", "importer": "imports"}

BySide = dict[str, list[str]]


@dataclass(frozen=True)
class Separation:
    """For a side with fixed effects, ``idle`` has the countries without a flow, and ``full`` those whose flows are all
    known only to lie above a bound. ``terms`` are the other causes.
    """

    year: int | None
    idle: BySide
    full: BySide
    terms: tuple[str, ...]
    sees_sizes: bool

    def fault(self, *, bayesian: bool = False) -> Fault:
        """Say what follows for a Bayesian fit, or else for maximum likelihood, and the remedy."""
        causes = []
        remedies = []
        for side, countries in self.idle.items():
            causes.append(f"the {side} fixed effect of {listing(countries)} (no reported {_FLOWS[side]})")
        for side, countries in self.full.items():
            reason = f"all {_FLOWS[side]} at upper" if self.sees_sizes else f"no zero among the {_FLOWS[side]}"
            causes.append(f"the {side} fixed effect of {listing(countries)} ({reason})")
        if countries := sorted({name for each in (*self.idle.values(), *self.full.values()) for name in each}):
            remedies.append(f"Leave {listing(countries)} out with {option('exclude', countries)}.")
        if self.terms:
            causes.append(f"the effect of {listing(self.terms)}")
            remedies.append("Take the term out of the formula, or merge its category with another.")
        outcome = "the prior decides it" if bayesian else "no maximum-likelihood estimate exists"
        if not bayesian:
            remedies.append('A fit by "gibbs" or "nuts" is possible, but there the prior decides it.')
        limit = "no reported flow limits" if self.sees_sizes else "zeros and flows do not overlap enough to limit"
        message = f"Separation{in_year(self.year)}: {limit} {' or '.join(causes)}, so {outcome}."
        return Fault(("separation", tuple(countries), self.terms), " ".join([message, *remedies]))


def find_separation(family: Family) -> Separation | None:
    """Return what has no maximum-likelihood estimate; usually nothing. Only the first equation has latent rows."""
    equation = family.existence
    terms = separated_terms(equation)
    if not terms:
        return None
    rows = family.flows.rows
    idle: BySide = {}
    full: BySide = {}
    for side in _FLOWS if rows.are_pairs else ():
        without_floor, without_ceiling = _unbounded_countries(equation, side)
        if not (without_floor or without_ceiling) or not has_fixed_effects(equation, side):
            continue
        if without_floor:
            idle[side] = without_floor
        if without_ceiling:
            full[side] = without_ceiling
        # If the reference country is one of them, the intercept and all the other dummies are separated with it.
        _, first_row, country = np.unique(getattr(rows, side), return_index=True, return_inverse=True)
        varies = dict(zip(equation.terms, (equation.X[first_row[country]] != equation.X).any(axis=0), strict=True))
        terms = tuple(term for term in terms if varies[term])
    return Separation(family.flows.year, idle, full, terms, equation.has_sigma)


def _unbounded_countries(equation: Equation, side: str) -> tuple[list[str], list[str]]:
    """Return the countries of a side none of whose rows is bounded from below, and the others with none from above."""
    rows = equation.structure.rows
    country = getattr(rows, side)
    with_floor = country[np.isfinite(equation.lower)]
    with_ceiling = country[np.isfinite(equation.upper)]
    without_floor = np.setdiff1d(country, with_floor)
    without_ceiling = np.setdiff1d(with_floor, with_ceiling)
    return [rows.labels[at] for at in without_floor], [rows.labels[at] for at in without_ceiling]
