"""Separation in the user's terms: which effects the flows put no bound on, and what to do about it."""

from dataclasses import dataclass

import numpy as np

from censar.common.phrases import in_year, listing
from censar.data.design.estimable import has_fixed_effects
from censar.data.design.problems import Fault
from censar.data.messages import option
from censar.models.network import Network
from censar.models.operator import dyads
from censar.models.separation import separated_terms

_FLOWS = {"exporter": "exports", "importer": "imports"}


@dataclass(frozen=True)
class Separation:
    """``idle`` has, for a side with fixed effects, the countries without a flow; ``terms`` are the other causes."""

    year: int | None
    idle: dict[str, list[str]]
    terms: tuple[str, ...]

    def fault(self, *, bayesian: bool = False) -> Fault:
        """Say what follows for a Bayesian fit, or else for maximum likelihood, and the remedy."""
        causes = []
        remedies = []
        for side, countries in self.idle.items():
            causes.append(f"the {side} fixed effect of {listing(countries)} (no reported {_FLOWS[side]})")
        if countries := sorted({country for countries in self.idle.values() for country in countries}):
            remedies.append(f"Leave {listing(countries)} out with {option('exclude', countries)}.")
        if self.terms:
            causes.append(f"the effect of {listing(self.terms)}")
            remedies.append("Take the term out of the formula, or merge its category with another.")
        outcome = "the prior decides it" if bayesian else "no maximum-likelihood estimate exists"
        if not bayesian:
            remedies.append('A fit by "gibbs" or "nuts" is possible, but there the prior decides it.')
        message = f"Separation{in_year(self.year)}: no reported flow limits {' or '.join(causes)}, so {outcome}."
        return Fault(("separation", tuple(countries), self.terms), " ".join([message, *remedies]))


def find_separation(network: Network) -> Separation | None:
    """Return what has no maximum-likelihood estimate; usually nothing."""
    terms = separated_terms(network)
    if not terms:
        return None
    idle = {}
    for side in _FLOWS:
        country = getattr(dyads(network.n), side)
        flows = np.bincount(country[network.reported], minlength=network.n)
        if flows.all() or not has_fixed_effects(network, side):
            continue
        idle[side] = [network.countries[position] for position in np.flatnonzero(flows == 0)]
        # If the reference country is idle, the intercept and all the other dummies are separated on its account.
        first_row = np.unique(country, return_index=True)[1][country]
        varies = dict(zip(network.terms, (network.X[first_row] != network.X).any(axis=0), strict=True))
        terms = tuple(term for term in terms if varies[term])
    return Separation(network.year, idle, terms)
