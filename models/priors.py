"""Prior distributions: the defaults, and what users put in their place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice, nearest
from censar.models.likelihood import feasible
from censar.models.network import Network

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
GAUSSIAN = ("Normal", "HalfNormal", "TruncatedNormal", "Uniform")  # a normal or flat density on an interval
# An exporter's hidden rate is Beta(POOLING w / (1 - w), POOLING), whose mean is the hidden rate w. POOLING is not
# learned: if it may shrink, real data prefer rates near 1 for all small exporters to any censoring at all.
POOLING = 10.0
WIDTH = 10.0  # default priors are this many times as wide as the data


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
        names, where = _FAMILIES[family][0], f"Prior({family!r})"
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


def _as_gaussian(prior: Prior) -> tuple[float, float, float, float]:
    """Return a mean, a precision and bounds: exact for the families in GAUSSIAN, else of the same width."""
    given = prior.parameters
    if prior.family in GAUSSIAN:
        lower = given.get("lower", 0.0 if prior.family == "HalfNormal" else -np.inf)
        return given.get("mu", 0.0), given.get("sigma", np.inf) ** -2, lower, given.get("upper", np.inf)
    frozen = distribution(prior)
    low, middle, high = frozen.ppf([0.025, 0.5, 0.975])
    lower, upper = frozen.support()
    return middle, (3.92 / (high - low)) ** 2, lower, upper


@dataclass(frozen=True, eq=False)
class PriorSet:
    """Independent priors on ``centring @ theta``, restricted to the admissible region.

    ``centring`` is the identity, except that the default prior of the intercept is for centred covariates.
    The four vectors describe each prior as a normal density on an interval. ``level`` is the position of the
    intercept if its prior is for the network's mean level, mean(X beta) / delta, and otherwise None.
    """

    by_term: dict[str, Prior]
    centring: Array
    mean: Array
    precision: Array
    lower: Array
    upper: Array
    level: int | None = None


def resolve(
    network: Network, chosen: Mapping[str, Prior], hidden: bool | str = False, prior_on: str = "level"
) -> PriorSet:
    """Fill in the default of each term that has no prior in ``chosen``."""
    seen = network.y[network.reported]
    scale = float(np.std(np.append(seen, network.anchor)))
    level = float(np.hypot(seen.mean(), scale))
    k, means, spreads = len(network.effects), network.X.mean(axis=0), network.X.std(axis=0)
    by_term = {name: Prior("Uniform", lower=-1, upper=1) for name in network.parameters[:k]}
    centring = np.eye(len(network.parameters))
    for j, term in enumerate(network.terms):
        if "Intercept" in network.terms and term != "Intercept":
            width = scale / spreads[j]
        else:  # this term may have to carry the response's level
            width = level / np.hypot(means[j], spreads[j])
        by_term[term] = Prior("Normal", mu=0, sigma=WIDTH * width)
        if term == "Intercept" and term not in chosen:
            centring[k + j, k:-1] = means
    by_term["sigma"] = Prior("HalfNormal", sigma=WIDTH * scale)
    if hidden:
        by_term["hidden_rate"] = Prior("Beta", alpha=1, beta=4)

    for name, prior in chosen.items():
        if name not in by_term:
            raise InputError(
                f"priors: the model has no term {name!r}.{nearest(name, by_term)} Its terms are {', '.join(by_term)}."
            )
        if not isinstance(prior, Prior):
            raise InputError(f"priors[{name!r}] must be a censar.Prior, as in Prior('Normal', mu=0, sigma=1).")
        by_term[name] = prior
    mean, precision, lower, upper = np.array([_as_gaussian(by_term[name]) for name in network.parameters]).T
    lower[:k], upper[:k] = np.maximum(lower[:k], -1), np.minimum(upper[:k], 1)
    lower[-1] = max(lower[-1], 0)
    for name, empty in zip(network.parameters, lower >= upper, strict=True):
        if empty:
            allowed = "above 0" if name == "sigma" else "between -1 and 1"
            raise InputError(f"priors[{name!r}] gives no weight to values {allowed}.")
    if k and lower[:k].sum() >= 1:
        raise InputError("The priors of rho leave no admissible value: the rho must sum to less than 1.")
    on_level = prior_on == "level" and "Intercept" in network.terms and "Intercept" not in chosen
    position = k + network.terms.index("Intercept") if on_level else None
    return PriorSet(by_term, centring, mean, precision, lower, upper, position)


def draw(network: Network, priors: PriorSet, count: int, rng: np.random.Generator) -> Array:
    """Draw theta from the prior, as count x parameters."""
    frozen = [distribution(priors.by_term[name]) for name in network.parameters]
    kept = np.empty((0, len(frozen)))
    for _ in range(200):
        values = np.column_stack([each.rvs(2 * count + 200, random_state=rng) for each in frozen])
        inside = np.all((values > priors.lower) & (values < priors.upper), axis=1)
        if priors.level is not None:
            values[:, priors.level] *= 1 - values[:, : len(network.effects)].sum(axis=1)
        theta = np.linalg.solve(priors.centring, values.T).T
        kept = np.vstack([kept, theta[inside & feasible(network, theta)]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError("The priors put almost no weight on admissible values of rho and a positive sigma.")


def log_densities(network: Network, priors: PriorSet, theta: Array) -> Array:
    """Return each prior's log-density at the quantity that it is stated for. ``theta`` may have leading axes."""
    stated = theta @ priors.centring.T
    if priors.level is not None:
        stated[..., priors.level] /= 1 - theta[..., : len(network.effects)].sum(axis=-1)
    frozen = [distribution(priors.by_term[name]) for name in network.parameters]
    return np.stack([each.logpdf(stated[..., j]) for j, each in enumerate(frozen)], axis=-1)


def check_for_gibbs(network: Network, priors: PriorSet) -> None:
    """Refuse priors that the Gibbs sampler's conditionals would not honour."""
    for name, prior in priors.by_term.items():
        allowed = ("Beta",) if name == "hidden_rate" else ("Normal",) if name in network.terms else GAUSSIAN
        if prior.family not in allowed:
            instead = "" if "hidden_rate" in priors.by_term else ', or fit with "nuts"'
            raise InputError(
                f'"gibbs" cannot honour the prior {prior!r} of {name}. Use {" or ".join(allowed)}{instead}.'
            )
