"""An equation laid out for the compiled sweeps, around a centre that equals z wherever z is seen."""

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import boxed
from censar.models import update_kernel
from censar.models.country_effects import NO_COUNTRIES
from censar.models.equation import Equation
from censar.models.likelihood import Statistics, lag_stack, lag_weights
from censar.models.shifts import shifts
from censar.models.structures import complete_kernel
from censar.models.truncated_kernel import Latent
from censar.models.update_kernel import Layout, SweepParameters


def layout(equation: Equation, centre: Array) -> Layout:
    rows = equation.rows
    V = np.ascontiguousarray(np.vstack([equation.X.T, lag_stack(equation, centre)]))
    latent = Latent(
        row=equation.latent.astype(np.uint32),
        bound=equation.bound - centre[equation.latent],
        side=equation.side,
        exporter=rows.exporter[equation.latent].astype(np.uint32),
        partner=equation.latent_partners.astype(np.uint32),
    )
    countries = equation.countries.arrays if equation.sides else NO_COUNTRIES
    sums = np.ascontiguousarray(equation.rows.gather(V)) if equation.sides else np.zeros((len(V), 0))
    kernel = equation.structure.kernel(V) if len(equation.latent) else complete_kernel.UNUSED
    return Layout(kernel, latent, V, np.zeros(rows.n), countries, sums, shifts(equation))


def kernel_parameters(equation: Equation, lay: Layout, theta: Array) -> SweepParameters:
    rho, beta, sigma = equation.split(theta)
    c = np.concatenate([beta, -lag_weights(rho)])
    errors = equation.errors(theta) if equation.sides else None
    of_errors = (errors.ratios, errors.root) if errors else (np.zeros(0), np.zeros((0, 0)))
    return SweepParameters(np.ascontiguousarray(rho), float(sigma), c @ lay.V, c @ lay.country_sums, *of_errors)


def advance(lay: Layout, at: SweepParameters, u: Array, count: int, rng: np.random.Generator) -> None:
    """Update u in place, ``count`` times at fixed parameters."""
    if len(lay.latent.row):
        update_kernel.advance(boxed(lay), at, u, count, rng)


def statistics(lay: Layout, gram: Array, products: Array) -> Statistics:
    """Return the statistics of z from L(u)'L(u) and V L(u), for each draw."""
    width = gram.shape[-1]
    of_centre = lay.V @ lay.V[-width:].T
    shared = products[..., -width:, :]
    G = of_centre[-width:] + shared + shared.swapaxes(-1, -2) + gram
    return Statistics(G, P=of_centre[:-width] + products[..., :-width, :])
