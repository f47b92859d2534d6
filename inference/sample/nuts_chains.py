"""One chain of NUTS on the tuned model: by nutpie, or by the public and slower ``pm.sample``."""

import ctypes
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.caches import prepare_arviz, prepare_pymc
from censar.common.compiling import boxed
from censar.common.phrases import one_line
from censar.common.progress import Progress
from censar.models.priors import log_kernel
from censar.models.pymc import density_kernel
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
START_RANGE = 2  # theta_raw starts 1 to this many posterior standard deviations out, so that R-hat can tell
SEEDS = 2**31


class NutsSettings(NamedTuple):
    """What all chains of a fit share. The latent values are stored only for the draws in ``kept``."""

    draws: int
    tune: int
    target_accept: float
    kept: Array


class NutsDraws(NamedTuple):
    """One chain's theta, the distances of its kept draws, and the sampler's statistics."""

    theta: Array
    distances: Array
    statistics: dict[str, Array]


class InternalGone(Exception):
    """The installed nutpie lacks an internal, or has changed it. ``pyproject.toml`` bounds it where this is tested."""


class Density:
    """The tuned model's log-density and gradient, at ``theta_raw`` and ``latent_raw`` joined.

    ``nutpie.compile_pymc_model`` would compile for each year anew. This calls the model's compiled operations itself,
    so it needs no graph. Each thread should make its own.
    """

    def __init__(self, part: Submodel) -> None:
        self.parameters = boxed(part.parameter_model())
        self.latent = boxed(part.latent_model())
        self.residuals = boxed(part.residual_model())
        self.evaluate = partial(density_kernel.evaluate, self.parameters, self.latent, self.residuals)
        self.zeros = np.zeros(len(part.equation.parameters))
        self.rho = part.equation.blocks.rho
        self.log_det = None if part.equation.structure.logdet_kernel() else part.coordinates.region.log_det
        self.other_priors = part.other_priors

    def theta(self, raw: Array) -> Array:
        return density_kernel.to_theta(self.parameters, raw)

    def distances(self, theta: Array, raw: Array) -> Array:
        return density_kernel.to_distances(self.latent, theta, raw[len(theta) :]).distances

    def __call__(self, raw: Array) -> tuple[float, Array]:
        try:
            return self._evaluated(raw)
        except np.linalg.LinAlgError:  # an sd has overflowed, on a trajectory that diverges
            return -np.inf, np.zeros(len(raw))

    def _evaluated(self, raw: Array) -> tuple[float, Array]:
        if not (self.log_det or self.other_priors):
            return self.evaluate(self.zeros, raw)
        theta = self.theta(raw)
        value = 0.0
        in_theta = self.zeros.copy()
        if self.log_det:
            value, in_theta[self.rho] = self.log_det(theta[self.rho])
        for j, prior in self.other_priors.items():
            log_prior, slope = log_kernel(prior, theta[j])
            value += log_prior
            in_theta[j] += slope
        rest, gradient = self.evaluate(in_theta, raw)
        return value + rest, gradient


def by_nutpie(part: Submodel, settings: NutsSettings, seed: np.random.SeedSequence, report: Progress) -> NutsDraws:
    """Run one chain on the compiled density. Chains can run side by side.

    The draws are recorded here as nutpie expands them, since its trace would hold the latent values of them all.
    """
    prepare_arviz()
    import nutpie

    draws, tune, target_accept, kept = settings
    rng = np.random.default_rng(seed)
    density = Density(part)
    parameters = len(part.equation.parameters)
    latent = len(part.equation.latent)
    theta = np.empty((draws, parameters))
    distances = np.empty((len(kept), latent), np.float32)
    slots = {int(draw): slot for slot, draw in enumerate(kept)}
    numbers = count(-tune)

    def start(_: int) -> Array:
        """No coordinate starts near 0, since nutpie takes its first mass matrix from the size of the gradient."""
        distances = np.append(rng.uniform(1, START_RANGE, parameters), np.ones(latent))
        return distances * rng.choice([-1, 1], len(distances))

    def record(raw: Array) -> dict[str, Array]:
        draw = next(numbers)
        if draw == -tune:
            # Python builds a state for nutpie's thread at each call, with two system calls, unless one is held.
            # That costs a few kilobytes a chain, which last until the process ends.
            ctypes.pythonapi.PyGILState_Ensure()
        report((tune + draw) / (tune + draws))
        if 0 <= draw < draws:
            theta[draw] = density.theta(raw)
        if draw in slots:
            distances[slots[draw]] = density.distances(theta[draw], raw)
        return {"number": np.array([draw], float)}

    try:
        model = nutpie.compiled_pyfunc.from_pyfunc(
            ndim=parameters + latent,
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *_: record,
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(1,)],
            expanded_names=["number"],
            make_initial_point_fn=start,
        )
    except (AttributeError, TypeError) as error:
        raise InternalGone(f"nutpie's from_pyfunc: {one_line(error)}") from error
    trace = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=1,
        cores=1,
        seed=int(rng.integers(SEEDS)),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    if not np.array_equal(trace["posterior"]["number"].values.ravel(), np.arange(draws)):
        raise InternalGone("nutpie no longer expands each draw once and in order")
    statistics = {name: trace["sample_stats"][theirs].values[0] for name, theirs in STATISTICS.items()}
    return NutsDraws(theta, distances, statistics)


def by_pymc(part: Submodel, settings: NutsSettings, seed: np.random.SeedSequence, report: Progress) -> NutsDraws:
    """Run one chain of PyMC's own NUTS, by its public interface alone. Chains must run one at a time."""
    prepare_pymc()
    import pymc as pm
    import pytensor

    from censar.models.pymc import tuned

    draws, tune, target_accept, kept = settings
    name = part.equation.prefix + "theta"
    latent = len(part.equation.latent)

    def after_draw(trace: Any, draw: Any) -> None:
        report(draw.draw_idx / (tune + draws))

    with pytensor.config.change_flags(floatX="float64"):
        idata = pm.sample(
            draws,
            tune=tune,
            chains=1,
            cores=1,
            model=tuned.build([part]),
            nuts_sampler="pymc",
            target_accept=target_accept,
            random_seed=np.random.default_rng(seed),
            var_names=[name, "gap"] if latent else [name],
            callback=after_draw,
            progressbar=False,
            compute_convergence_checks=False,
        )
    distances = np.empty((len(kept), latent), np.float32)
    if latent:
        distances[:] = idata["posterior"]["gap"].values[0, kept]
    statistics = {name: idata["sample_stats"][name].values[0] for name in STATISTICS}
    return NutsDraws(idata["posterior"][name].values[0], distances, statistics)
