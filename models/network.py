"""One year's network as arrays: all that numerical code knows of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censar.common.arrays import Array
from censar.models.operator import EFFECTS, dyads


@dataclass(frozen=True, eq=False)
class Network:
    """The n(n-1) dyads of ``countries``, row by row without the diagonal.

    Each dyad is reported (``y`` holds its latent value), censored (below ``threshold``) or unknown (no
    bound). ``y`` is NaN for the last two. ``y`` and ``threshold`` are on the latent scale.

    The parameter vector ``theta`` is rho in the order of ``effects``, then beta, then sigma.
    """

    countries: tuple[str, ...]
    y: Array
    unknown: Array
    X: Array
    terms: tuple[str, ...]
    threshold: float
    effects: tuple[str, ...] = EFFECTS
    transform: str = "log"
    year: int | None = None

    @property
    def n(self) -> int:
        return len(self.countries)

    @property
    def size(self) -> int:
        return len(self.y)

    @cached_property
    def reported(self) -> Array:
        return ~np.isnan(self.y)

    @cached_property
    def censored(self) -> Array:
        return ~self.reported & ~self.unknown

    @cached_property
    def latent(self) -> Array:
        """Positions of the dyads whose value is not seen."""
        return np.flatnonzero(~self.reported)

    @cached_property
    def upper(self) -> Array:
        """The upper bound of each latent dyad."""
        return np.where(self.unknown[self.latent], np.inf, self.threshold)

    @cached_property
    def anchor(self) -> float:
        """A finite stand-in for unseen values: the threshold, or the mean where nothing is censored."""
        return self.threshold if self.censored.any() else float(np.nanmean(self.y))

    @cached_property
    def filled(self) -> Array:
        """``y`` with the anchor in place of each unseen value."""
        return np.where(self.reported, self.y, self.anchor)

    @cached_property
    def slots(self) -> Array:
        """Where each of the model's effects stands among all three."""
        return np.array([EFFECTS.index(effect) for effect in self.effects], dtype=np.intp)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the entries of ``theta``."""
        return (*(f"rho_{effect}" for effect in self.effects), *self.terms, "sigma")

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The exporter's and the importer's label of each dyad."""
        labels, index = np.array(self.countries, dtype=object), dyads(self.n)
        return labels[index.exporter], labels[index.importer]

    @cached_property
    def pair_labels(self) -> Array:
        """One label for each dyad, as in "DEU → USA"."""
        return self.pairs[0] + " → " + self.pairs[1]

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return all three rho, beta and sigma. ``theta`` may have leading axes."""
        k = len(self.effects)
        rho = np.zeros((*theta.shape[:-1], 3))
        rho[..., self.slots] = theta[..., :k]
        return rho, theta[..., k:-1], theta[..., -1]

    def complete(self, latent: Array) -> Array:
        """Return whole vectors z from values of the latent dyads. ``latent`` may have leading axes."""
        z = np.empty((*latent.shape[:-1], self.size))
        z[...] = self.y
        z[..., self.latent] = latent
        return z

    @property
    def no_flow(self) -> float:
        """What stands for an unreported flow in the data's units."""
        return 0.0 if self.transform == "log" else min(self.threshold, 0.0)

    def as_flows(self, y: Array) -> Array:
        """Take values of y to the data's units, with NaN for the unknown dyads only."""
        return np.where(np.isnan(y) & ~self.unknown, self.no_flow, self.to_units(y))

    def to_units(self, z: Array) -> Array:
        """Take latent values to the data's units."""
        with np.errstate(over="ignore"):
            return np.exp(z) if self.transform == "log" else z
