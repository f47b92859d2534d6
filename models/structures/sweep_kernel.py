"""What compiled code may ask of a structure. Each call goes to the file that defines the type of ``kernel``.

The state is u = z - centre, which is zero on the rows that are seen. With V = [X, L(centre)]' and c = (beta, -w),
the residual is A u - V'c, so one product of u with V gives all of the sufficient statistics.
"""

from typing import Any, NamedTuple

import numpy as np

from censar.common.arrays import Array
from censar.common.compiling import dispatched
from censar.models.truncated_kernel import Latent


class Conditionals(NamedTuple):
    """What the full conditionals of equation (2) need, and what does not change with u."""

    rho: Array  # in the kernel's own order
    sigma: float
    offset: Array  # V'c, in the kernel's own form
    precision: Array  # d, for each latent row or for all alike


@dispatched
def prepare(kernel: Any, latent: Latent, rho: Array, sigma: float, offset: Array) -> Any:
    """Return the `Conditionals` of these parameters, for ``offset`` = V'c."""


@dispatched
def sweep(
    kernel: Any, latent: Latent, conditionals: Conditionals, hiding: Array, u: Array, rng: np.random.Generator
) -> None:
    """Redraw each latent row from its full conditional. ``hiding`` has each exporter's hidden rate."""


@dispatched
def conditional_means(kernel: Any, latent: Latent, conditionals: Conditionals, u: Array, out: Array) -> None:
    """Write each latent row's mean given the rest of u, before its bound cuts it, into ``out``."""


@dispatched
def lag_stack(kernel: Any, x: Array) -> Any:
    """Return L(x)', whose rows are x and its lags."""


@dispatched
def transposed(kernel: Any, latent: Latent, rho: Array, e: Array, out: Array) -> None:
    """Write A'e on the latent rows into ``out``."""


@dispatched
def measure(kernel: Any, x: Array, u: Array, gram: Array, products: Array) -> None:
    """Write the symmetric part of L(x)'L(u) into ``gram``, and V L(x) into ``products``."""
