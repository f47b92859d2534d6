"""An equation laid out for the compiled sweeps, around a centre that equals z wherever z is seen."""

from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import compiled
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


def layout(equation: Equation, centre: Array) -> Layout:
    rows = equation.structure.rows
    V = np.ascontiguousarray(np.vstack([equation.X.T, lag_stack(equation, centre)]))
    latent = Latent(
        row=equation.latent.astype(np.uint32),
        bound=equation.bound - centre[equation.latent],
        side=equation.side,
        exporter=rows.exporter[equation.latent].astype(np.uint32),
    )
    return Layout(equation.structure.kernel(V), latent, V, np.zeros(rows.n))


def kernel_parameters(equation: Equation, lay: Layout, theta: Array) -> tuple[Array, float, Array]:
    """Return rho, sigma and the offset V'c, as `prepare` takes them."""
    rho, beta, sigma = equation.split(theta)
    return np.ascontiguousarray(rho), float(sigma), np.concatenate([beta, -lag_weights(rho)]) @ lay.V


def statistics(lay: Layout, gram: Array, products: Array) -> Statistics:
    """Return the statistics of z from L(u)'L(u) and V L(u), for each draw."""
    width = gram.shape[-1]
    of_centre = lay.V @ lay.V[-width:].T
    shared = products[..., -width:, :]
    G = of_centre[-width:] + shared + shared.swapaxes(-1, -2) + gram
    return Statistics(G, P=of_centre[:-width] + products[..., :-width, :])


@compiled
def advance(
    lay: Layout, rho: Array, sigma: float, offset: Array, u: Array, sweeps: int, rng: np.random.Generator
) -> None:
    """Sweep ``sweeps`` times at fixed parameters."""
    conditionals = prepare(lay.kernel, lay.latent, rho, sigma, offset)
    for _ in range(sweeps):
        sweep(lay.kernel, lay.latent, conditionals, lay.hiding, u, rng)
