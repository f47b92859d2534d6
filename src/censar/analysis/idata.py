"""A fit as ArviZ's groups."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from censar import __version__
from censar.analysis import predictive
from censar.common.arrays import Array
from censar.inference import compat
from censar.inference.results import Posterior
from censar.models import priors, simulate
from censar.models.network import Network

if TYPE_CHECKING:
    from censar.fit import Fit

SAMPLE = ("chain", "draw")


def _dataset(variables: dict[str, Any], draws: Array | None = None, **coords: Any) -> xr.Dataset:
    data = xr.Dataset(variables).copy(deep=True)
    coords |= {name: np.arange(data.sizes[name]) for name in SAMPLE if name in data.sizes}
    coords |= {} if draws is None else {"draw": draws}
    return data.assign_coords({name: np.asarray(labels) for name, labels in coords.items() if name in data.sizes})


def _parameters(network: Network, theta: Array, hiding: dict[str, Array]) -> xr.Dataset:
    k = len(network.effects)
    variables: dict[str, Any] = {"rho": ((*SAMPLE, "effect"), theta[..., :k])} if k else {}
    variables |= {"beta": ((*SAMPLE, "term"), theta[..., k:-1]), "sigma": (SAMPLE, theta[..., -1])}
    variables |= {name: ((*SAMPLE, "exporter")[: values.ndim], values) for name, values in hiding.items()}
    return _dataset(variables, effect=network.effects, term=network.terms, exporter=network.countries)


def _flows(network: Network, y: Array) -> xr.Dataset:
    """Label flows on the latent scale, with the threshold for those not reported. Unknown dyads are left out."""
    known, dims = ~network.unknown, (*SAMPLE, "dyad")[-y.ndim :]
    return _dataset(
        {"y": (dims, np.where(np.isnan(y), network.threshold, y)[..., known])},
        dyad=network.pair_labels[known],
    )


def _prior_groups(fit: "Fit", count: int) -> dict[str, xr.Dataset]:
    network, rng = fit._network, fit._rng("prior")
    theta, hiding = priors.draw(network, fit.model._priors, count, rng), {}
    rates = np.zeros((count, network.n))
    if fit.model.hidden:
        rate = priors.distribution(fit.model.priors["hidden_rate"]).rvs((count, 1), random_state=rng)
        rates, hiding = rates + rate, {"hidden_rate": rate.T}
        if fit.model.hidden == "exporter":
            rates = rng.beta(priors.POOLING * rates / (1 - rates), priors.POOLING)
            hiding["exporter_rate"] = rates[None]
    y = [simulate.observe(network, simulate.latent(network, t, rng), r, rng) for t, r in zip(theta, rates, strict=True)]
    return {
        "prior": _parameters(network, theta[None], hiding),
        "prior_predictive": _flows(network, np.array([y])),
    }


def assemble(fit: "Fit", replicates: Array | None = None) -> Any:
    """Return the fit's groups, and with ``replicates`` the predictive ones too."""
    network, result, draws = fit._network, fit._result, fit._draws
    if isinstance(result, Posterior):
        stats = _dataset({name: (SAMPLE, values) for name, values in result.sample_stats.items()})
        groups = {"posterior": _parameters(network, result.theta, result.hiding), "sample_stats": stats}
        kept = result.kept
    else:
        groups, kept = {"posterior": _parameters(network, draws.theta[None], {})}, np.arange(len(draws.theta))
    shape, known = (len(draws.theta) // len(kept), len(kept), -1), network.pair_labels[~network.unknown]
    terms = predictive.log_likelihood(network, draws).reshape(shape)
    groups["log_likelihood"] = _dataset({"y": ((*SAMPLE, "dyad"), terms)}, kept, dyad=known)
    groups["observed_data"] = _flows(network, network.y)
    if len(network.latent):
        z = {"z": ((*SAMPLE, "latent_dyad"), network.anchor - draws.gaps.astype(float).reshape(shape))}
        groups["latent"] = _dataset(z, kept, latent_dyad=network.pair_labels[network.latent])
    if replicates is not None:
        groups |= {
            "posterior_predictive": _flows(network, replicates[None]),
            **_prior_groups(fit, len(replicates)),
        }
    groups["posterior"].attrs = {
        "inference_library": "censar",
        "inference_library_version": __version__,
        "method": fit.method,
        "draws_are": "posterior" if isinstance(result, Posterior) else "asymptotic normal",
        "converged": int(fit.converged),
        "problems": "; ".join(fit.problems),
    }
    return compat.inference_data(groups)
