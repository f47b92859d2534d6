"""An equation laid out for the compiled sweeps, around a centre that equals z wherever z is seen."""

from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
from censar.models import country_kernel
from censar.models.country_effects import NO_COUNTRIES
from censar.models.country_kernel import CountryArrays
from censar.models.equation import Equation
from censar.models.likelihood import Statistics, lag_stack, lag_weights
from censar.models.structures.sweep_kernel import prepare, sweep
from censar.models.truncated_kernel import Latent


class Layout(NamedTuple):
    """The structure's kernel, the latent rows, and V = [X, L(centre)]'. The state is u = z - centre."""

    kernel: Any
    latent: Latent
    V: Array
    hiding: Array  # each exporter's hidden rate
    countries: CountryArrays
    country_sums: Array  # V U


class SweepParameters(NamedTuple):
    """theta as a sweep takes it. Without country effects, the last two are empty."""

    rho: Array
    sigma: float
    offset: Array  # V'c
    offset_sums: Array  # U'V'c
    root: Array  # of `Errors`


def layout(equation: Equation, centre: Array) -> Layout:
    rows = equation.structure.rows
    V = np.ascontiguousarray(np.vstack([equation.X.T, lag_stack(equation, centre)]))
    latent = Latent(
        row=equation.latent.astype(np.uint32),
        bound=equation.bound - centre[equation.latent],
        side=equation.side,
        exporter=rows.exporter[equation.latent].astype(np.uint32),
    )
    countries = equation.countries.arrays if equation.sides else NO_COUNTRIES
    sums = np.ascontiguousarray(equation.countries.gather(V)) if equation.sides else np.zeros((len(V), 0))
    return Layout(equation.structure.kernel(V), latent, V, np.zeros(rows.n), countries, sums)


def kernel_parameters(equation: Equation, lay: Layout, theta: Array) -> SweepParameters:
    rho, beta, sigma = equation.split(theta)
    c = np.concatenate([beta, -lag_weights(rho)])
    root = equation.errors(theta).root if equation.sides else NO_COUNTRIES.gram
    return SweepParameters(np.ascontiguousarray(rho), float(sigma), c @ lay.V, c @ lay.country_sums, root)


def statistics(lay: Layout, gram: Array, products: Array) -> Statistics:
    """Return the statistics of z from L(u)'L(u) and V L(u), for each draw."""
    width = gram.shape[-1]
    of_centre = lay.V @ lay.V[-width:].T
    shared = products[..., -width:, :]
    G = of_centre[-width:] + shared + shared.swapaxes(-1, -2) + gram
    return Statistics(G, P=of_centre[:-width] + products[..., :-width, :])


@compiled
def advance(lay: Layout, at: SweepParameters, u: Array, sweeps: int, rng: np.random.Generator) -> None:
    """Sweep ``sweeps`` times at fixed parameters. Country effects are drawn before each sweep."""
    conditionals = prepare(lay.kernel, lay.latent, at.rho, at.sigma, at.offset)
    effects = np.zeros(len(at.root))
    for number in range(sweeps):
        if len(effects):
            sums = country_kernel.residual_sums(country_kernel.lag_sums(lay.countries, u), at.rho, at.offset_sums)
            country_kernel.redraw(np.dot(at.root, sums), at.sigma, effects, number == 0, rng)
            offset = country_kernel.shifted(lay.countries, at.offset, np.dot(effects, at.root))
            conditionals = prepare(lay.kernel, lay.latent, at.rho, at.sigma, offset)
        sweep(lay.kernel, lay.latent, conditionals, lay.hiding, u, rng)
