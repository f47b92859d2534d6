"""A prior distribution for one term."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from censar.common.errors import InputError, check_choice

# PyMC's name of each family: its parameters, and the same distribution in ``scipy.stats``.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "Normal": (("mu", "sigma"), lambda s, mu, sigma: s.norm(mu, sigma)),
    "HalfNormal": (("sigma",), lambda s, sigma: s.halfnorm(0, sigma)),
    "TruncatedNormal": (
        ("mu", "sigma", "lower", "upper"),
        lambda s, mu, sigma, lower, upper: s.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma),
    ),
    "Uniform": (("lower", "upper"), lambda s, lower, upper: s.uniform(lower, upper - lower)),
    "StudentT": (("nu", "mu", "sigma"), lambda s, nu, mu, sigma: s.t(nu, mu, sigma)),
    "Cauchy": (("alpha", "beta"), lambda s, alpha, beta: s.cauchy(alpha, beta)),
    "Laplace": (("mu", "b"), lambda s, mu, b: s.laplace(mu, b)),
    "HalfCauchy": (("beta",), lambda s, beta: s.halfcauchy(0, beta)),
    "Exponential": (("lam",), lambda s, lam: s.expon(0, 1 / lam)),
    "Gamma": (("alpha", "beta"), lambda s, alpha, beta: s.gamma(alpha, 0, 1 / beta)),
    "InverseGamma": (("alpha", "beta"), lambda s, alpha, beta: s.invgamma(alpha, 0, beta)),
    "LogNormal": (("mu", "sigma"), lambda s, mu, sigma: s.lognorm(sigma, 0, np.exp(mu))),
    "Beta": (("alpha", "beta"), lambda s, alpha, beta: s.beta(alpha, beta)),
}
# The log-densities up to a constant, of those that are not GAUSSIAN. SciPy's would take longer than all of NUTS's step.
_LOG_KERNELS: dict[str, Callable[..., Any]] = {
    "StudentT": lambda x, nu, mu, sigma: -(nu + 1) / 2 * np.log(1 + ((x - mu) / sigma) ** 2 / nu),
    "Cauchy": lambda x, alpha, beta: -np.log(1 + ((x - alpha) / beta) ** 2),
    "Laplace": lambda x, mu, b: -np.sign(x.real - mu) * (x - mu) / b,
    "HalfCauchy": lambda x, beta: -np.log(1 + (x / beta) ** 2),
    "Exponential": lambda x, lam: -lam * x,
    "Gamma": lambda x, alpha, beta: (alpha - 1) * np.log(x) - beta * x,
    "InverseGamma": lambda x, alpha, beta: -(alpha + 1) * np.log(x) - beta / x,
    "LogNormal": lambda x, mu, sigma: -np.log(x) - ((np.log(x) - mu) / sigma) ** 2 / 2,
    "Beta": lambda x, alpha, beta: (alpha - 1) * np.log(x) + (beta - 1) * np.log(1 - x),
}
COMPLEX_STEP = 1e-100
GAUSSIAN = ("Normal", "HalfNormal", "TruncatedNormal", "Uniform")  # a normal or flat density on an interval
CENTRAL_RANGE = 3.92  # standard deviations that hold 95% of a normal


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one term, by the name and parameters of a PyMC distribution.

    Parameters
    ----------
    family
        ``"Normal"``, ``"HalfNormal"``, ``"TruncatedNormal"``, ``"Uniform"``, ``"StudentT"``, ``"Cauchy"``,
        ``"Laplace"``, ``"HalfCauchy"``, ``"Exponential"``, ``"Gamma"``, ``"InverseGamma"``, ``"LogNormal"``
        or ``"Beta"``.
    **parameters
        Every parameter of the family, as a number.

    Examples
    --------
    >>> import censar
    >>> priors = {"sigma": censar.Prior("HalfNormal", sigma=5)}
    >>> priors["sigma"]
    Prior('HalfNormal', sigma=5)
    """

    family: str
    parameters: dict[str, float]

    def __init__(self, family: str, **parameters: float) -> None:
        check_choice("A prior's family", family, _FAMILIES)
        names = _FAMILIES[family][0]
        where = f"Prior({family!r})"
        if set(parameters) != set(names):
            raise InputError(f"{where} takes {', '.join(names)}; it got {', '.join(parameters) or 'none'}.")
        for name, value in parameters.items():
            open_end = family == "TruncatedNormal" and name in ("lower", "upper")
            if not isinstance(value, Real) or np.isnan(value) or (np.isinf(value) and not open_end):
                raise InputError(f"{where}: {name} must be a finite number, not {value!r}.")
            if value <= 0 and name not in ("mu", "lower", "upper") and (family, name) != ("Cauchy", "alpha"):
                raise InputError(f"{where}: {name} must be positive, not {value:g}.")
        if parameters.get("lower", -np.inf) >= parameters.get("upper", np.inf):
            raise InputError(f"{where}: lower must be below upper.")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "parameters", {name: float(parameters[name]) for name in names})

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"Prior({self.family!r}, {listed})"


def distribution(prior: Prior) -> Any:
    """Return the prior as a frozen ``scipy.stats`` distribution."""
    from scipy import stats

    return _FAMILIES[prior.family][1](stats, **prior.parameters)


class BoundedNormal(NamedTuple):
    """A normal density on an interval, flat if the precision is 0."""

    mean: float
    precision: float
    lower: float
    upper: float


def as_gaussian(prior: Prior) -> BoundedNormal:
    """Return the prior itself if its family is in GAUSSIAN, and else a normal density of the same width."""
    parameters = prior.parameters
    if prior.family in GAUSSIAN:
        return BoundedNormal(
            mean=parameters.get("mu", 0.0),
            precision=parameters.get("sigma", np.inf) ** -2,
            lower=parameters.get("lower", 0.0 if prior.family == "HalfNormal" else -np.inf),
            upper=parameters.get("upper", np.inf),
        )
    frozen = distribution(prior)
    low, median, high = frozen.ppf([0.025, 0.5, 0.975])
    return BoundedNormal(median, (CENTRAL_RANGE / (high - low)) ** 2, *frozen.support())


def log_kernel(prior: Prior, x: float) -> tuple[float, float]:
    """Return the log-density of a prior that is not `GAUSSIAN`, up to a constant, and its slope by a complex step."""
    value = _LOG_KERNELS[prior.family](np.complex128(x, COMPLEX_STEP), **prior.parameters)
    return value.real, value.imag / COMPLEX_STEP
