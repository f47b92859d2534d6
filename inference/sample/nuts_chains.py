"""One chain of NUTS on the tuned model: by nutpie, or by the public and slower ``pm.sample``."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor

from censar.common.arrays import Array
from censar.common.progress import Progress
from censar.inference.sample import internals
from censar.inference.sample.coordinates import find_coordinates
from censar.inference.sample.density import Density, Evaluation, density
from censar.models.equation import Equation
from censar.models.prior_set import PriorSet
from censar.models.pymc import tuned
from censar.models.pymc.maps import Submodel

# ArviZ's name of each sampler statistic, and nutpie's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}
START_RANGE = 2  # theta_raw starts uniformly within this many posterior standard deviations, so that R-hat can tell
REMEMBERED_POINTS = 17  # a draw mostly lies in the last doubling of its trajectory, which is seldom longer
SEEDS = 2**31


class NutsSettings(NamedTuple):
    """What all chains of a fit share. The latent values are stored only for the draws in ``kept``."""

    draws: int
    tune: int
    target_accept: float
    kept: Array


class NutsDraws(NamedTuple):
    """One chain's theta, the gaps of its kept draws, and the sampler's statistics."""

    theta: Array
    gaps: Array
    statistics: dict[str, Array]


class _Trajectory:
    """A density that remembers its latest points, so that recording a draw seldom needs another evaluation."""

    def __init__(self, target: Density, parameters: int) -> None:
        self.target = target
        self.parameters = parameters
        self.latest: dict[bytes, Evaluation] = {}

    def _key(self, raw: Array) -> bytes:
        """Every step moves ``theta_raw``, so it tells points apart without the cost of hashing the latent values."""
        return raw[: self.parameters].tobytes()

    def log_density(self, raw: Array) -> tuple[float, Array]:
        if len(self.latest) == REMEMBERED_POINTS:
            oldest = next(iter(self.latest))
            del self.latest[oldest]
        point = self.target(raw)
        self.latest[self._key(raw)] = point
        return point.log_density, point.gradient

    def point(self, raw: Array) -> Evaluation:
        return self.latest.get(self._key(raw)) or self.target(raw)


class NutpieSampler:
    """nutpie on the compiled density. Chains can run side by side."""

    def __init__(self, equation: Equation, priors: PriorSet, settings: NutsSettings) -> None:
        self.target = density(equation, priors)
        self.parameters = len(equation.parameters)
        self.latent = len(equation.latent)
        self.settings = settings

    def chain(self, seed: np.random.SeedSequence, report: Progress) -> NutsDraws:
        draws, tune, target_accept, kept = self.settings
        rng = np.random.default_rng(seed)
        trajectory = _Trajectory(self.target, self.parameters)
        theta = np.empty((draws, self.parameters))
        gaps = np.empty((len(kept), self.latent), np.float32)
        slots = {int(draw): slot for slot, draw in enumerate(kept)}

        def start() -> Array:
            theta_raw = rng.uniform(-START_RANGE, START_RANGE, self.parameters)
            return np.append(theta_raw, rng.normal(size=self.latent))

        def record(number: int, raw: Array) -> None:
            report(number / (tune + draws))
            draw = number - tune
            if 0 <= draw < draws:
                point = trajectory.point(raw)
                theta[draw] = point.theta
                if draw in slots:
                    gaps[slots[draw]] = point.gaps

        statistics = internals.run_nutpie(
            trajectory.log_density,
            record,
            start,
            dimension=self.parameters + self.latent,
            draws=draws,
            tune=tune,
            target_accept=target_accept,
            seed=int(rng.integers(SEEDS)),
        )
        return NutsDraws(theta, gaps, {name: statistics[theirs].values[0] for name, theirs in STATISTICS.items()})


class PymcSampler:
    """PyMC's own NUTS, by its public interface alone. Chains must run one at a time."""

    def __init__(self, equation: Equation, priors: PriorSet, settings: NutsSettings) -> None:
        with pytensor.config.change_flags(floatX="float64"):
            self.model = tuned.build([Submodel(equation, priors, find_coordinates(equation, priors))])
        self.prefix = equation.prefix
        self.latent = len(equation.latent)
        self.settings = settings

    def chain(self, seed: np.random.SeedSequence, report: Progress) -> NutsDraws:
        draws, tune, target_accept, kept = self.settings

        names = [self.prefix + "theta", "gap"] if self.latent else [self.prefix + "theta"]

        def after_draw(trace: Any, draw: Any) -> None:
            report(draw.draw_idx / (tune + draws))

        with pytensor.config.change_flags(floatX="float64"):
            idata = pm.sample(
                draws,
                tune=tune,
                chains=1,
                cores=1,
                model=self.model,
                nuts_sampler="pymc",
                target_accept=target_accept,
                random_seed=np.random.default_rng(seed),
                var_names=names,
                callback=after_draw,
                progressbar=False,
                compute_convergence_checks=False,
            )
        gaps = np.empty((len(kept), self.latent), np.float32)
        if self.latent:
            gaps[:] = idata["posterior"]["gap"].values[0, kept]
        statistics = {name: idata["sample_stats"][name].values[0] for name in STATISTICS}
        return NutsDraws(idata["posterior"][self.prefix + "theta"].values[0], gaps, statistics)
