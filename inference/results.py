"""What estimators return: a maximum of the likelihood, or draws from the posterior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from censar.common.arrays import Array

Progress = Callable[[float], None]  # takes the share of the work that is done


def silent(share: float) -> None:
    """Report no progress."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """A maximum of the likelihood. ``problems`` says why it did not converge, and is empty if it did.

    ``path`` holds theta after each iteration, the start first, and ``steps`` what else was recorded there.
    """

    theta: Array
    covariance: Array
    mcse: Array
    loglik: float
    expected: Array
    path: Array
    steps: dict[str, Array]
    problems: tuple[str, ...]

    def transformed(self, back: Array) -> "Maximum":
        """Return the maximum in the coordinates ``back @ theta``. ``mcse`` comes as a covariance matrix."""
        return Maximum(
            back @ self.theta,
            back @ self.covariance @ back.T,
            np.sqrt(np.diag(back @ self.mcse @ back.T)),
            self.loglik,
            self.expected,
            self.path @ back.T,
            self.steps,
            self.problems,
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """Posterior draws, all with the leading axes chain and draw.

    ``gaps`` holds anchor - z for the latent dyads, in single precision, at the draws listed in ``kept``.
    ``hiding`` holds the variables of the hidden-flow model. ``diagnostics`` has the rows ESS, R-hat and Monte
    Carlo error, for theta and then ``hiding``.
    """

    theta: Array
    gaps: Array
    kept: Array
    sample_stats: dict[str, Array]
    hiding: dict[str, Array]
    diagnostics: Array
    problems: tuple[str, ...]

    @property
    def terms(self) -> Array:
        """theta, followed by the hidden rate if there is one."""
        return np.dstack([self.theta, *([self.hiding["hidden_rate"]] if self.hiding else [])])


def latent_budget(size: int) -> int:
    """Return how many whole networks of ``size`` dyads a fit keeps: 20 million values, in 100 to 1,000 draws."""
    return int(np.clip(20_000_000 // size, 100, 1000))


def kept_draws(size: int, chains: int, draws: int) -> Array:
    """Return the evenly spaced draws of each chain whose latent values are kept."""
    return np.arange(0, draws, -(-draws // max(1, latent_budget(size) // chains)))
