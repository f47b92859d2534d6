"""A fit as ArviZ's groups, which share their chains and draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from censar.analysis import predictive
from censar.common.arrays import Array
from censar.common.errors import warn
from censar.inference import compat
from censar.inference.draws import Draws, asymptotic
from censar.inference.results import Maximum, Posterior
from censar.inference.sample.completion import Completion
from censar.models import likelihood, priors, simulate
from censar.models.network import Network
from censar.models.priors import PriorSet

SAMPLE = ("chain", "draw")
MOST_VALUES = 40_000_000  # draws times dyads up to which the groups hold every draw: 320 MB for the log-likelihood


class Source(NamedTuple):
    """What the groups are made from. ``priors`` is None if they are not known, and ``rng`` takes a purpose."""

    network: Network
    priors: PriorSet | None
    hidden: bool | str
    result: Maximum | Posterior
    kept: Draws
    rng: Callable[[str], np.random.Generator]
    attrs: dict[str, Any]


class Selection(NamedTuple):
    """Which of a sample's draws stand at each chain and draw of the groups, and the labels of those draws."""

    chain: Array
    draw: Array
    labels: Array


def assemble(source: Source) -> Any:
    """Return `Fit.idata`: all draws where memory allows, and otherwise those whose latent values were kept."""
    sample = _sample(source)
    chains, length = sample.theta.shape[:2]
    affordable = chains * length * source.network.size <= MOST_VALUES
    selection = _in_each_chain(chains, np.arange(length) if affordable else sample.kept)
    groups = _groups(source, sample, selection, _joint_draws(source, sample, selection))
    if len(selection.labels) < length:
        groups["all_draws"] = _parameters(source.network, sample.theta, sample.hiding)
        groups["all_sample_stats"] = _dataset({name: (SAMPLE, values) for name, values in sample.sample_stats.items()})
    return compat.inference_data(groups)


def for_loo(source: Source) -> Any:
    """Return the least that ArviZ's ``loo`` needs, with the log-likelihood at the kept draws alone."""
    sample = _sample(source)
    selection = _in_each_chain(len(sample.theta), sample.kept)
    posterior = _parameters(source.network, sample.theta, sample.hiding)
    log_likelihood = _log_likelihood(source.network, source.kept, selection)
    return compat.inference_data({"posterior": posterior, "log_likelihood": log_likelihood})


def with_predictive(source: Source, count: int, held: bool, conditional: bool) -> Any:
    """Return `Fit.predictive`: all groups at ``count`` draws."""
    network = source.network
    sample = _sample(source, at_least=count)
    selection = _evenly_spread(sample, count)
    draws = _joint_draws(source, sample, selection)
    rng = source.rng("replicates")
    y = _given_rest(network, draws, rng) if conditional else predictive.replicate(network, draws, held, rng)
    groups = _groups(source, sample, selection, draws)
    groups["posterior_predictive"] = _flows(network, _by_chain(y, selection), selection.labels)
    if source.priors is not None:
        groups |= _prior_groups(source, source.priors, selection)
    return compat.inference_data(groups)


def _sample(source: Source, at_least: int = 0) -> Posterior:
    """Return the posterior, or for a maximum one chain of draws from its asymptotic normal distribution."""
    if isinstance(source.result, Posterior):
        return source.result
    theta = source.kept.theta
    if at_least > len(theta):
        more = asymptotic(source.network, source.result, at_least - len(theta), source.rng("more draws"))
        theta = np.vstack([theta, more])
    kept = np.arange(len(source.kept.theta))
    return Posterior(theta[None], source.kept.gaps[None], kept, {}, {}, np.empty((3, 0)), source.result.problems)


def _in_each_chain(chains: int, draws: Array) -> Selection:
    chain, draw = np.meshgrid(np.arange(chains), draws, indexing="ij")
    return Selection(chain, draw, labels=draws)


def _evenly_spread(sample: Posterior, count: int) -> Selection:
    """Choose ``count`` draws, among the kept ones if those are enough. If the chains cannot share them, pool."""
    chains, length = sample.theta.shape[:2]
    if count > chains * length:
        warn(
            f"The fit has only {chains * length:,} draws, so there are that many replicates and not {count:,}. "
            "For more, fit again with more draws."
        )
        count = chains * length
    candidates = sample.kept if count <= chains * len(sample.kept) else np.arange(length)
    if count % chains == 0:
        return _in_each_chain(chains, candidates[_spaced(len(candidates), count // chains)])
    chain, place = np.divmod(_spaced(chains * len(candidates), count), len(candidates))
    return Selection(chain[None], candidates[place][None], labels=np.arange(count))


def _spaced(length: int, count: int) -> Array:
    return np.linspace(0, length - 1, count).round().astype(int)


def _joint_draws(source: Source, sample: Posterior, selection: Selection) -> Draws:
    """Return the selected draws, chain after chain. Latent values that the fit did not keep are drawn now."""
    network = source.network
    chain = selection.chain.ravel()
    draw = selection.draw.ravel()
    theta = sample.theta[chain, draw]
    rates = np.zeros((len(theta), network.n))
    if sample.hiding:
        each_rate = sample.hiding.get("exporter_rate", sample.hiding["hidden_rate"])
        rates += each_rate[chain, draw].reshape(len(theta), -1)

    slot = np.searchsorted(sample.kept, draw, side="right") - 1  # of the latest kept draw
    missing = np.flatnonzero(sample.kept[slot] != draw)
    start = chain * len(sample.kept) + slot
    if isinstance(source.result, Maximum):  # its further draws all come after the kept ones
        start = draw % len(sample.kept)
    gaps = source.kept.gaps[start]
    if len(missing) and len(network.latent):
        completion = Completion(network, source.kept)
        seed = source.rng("latent values").integers(2**63)
        for row in missing:
            rng = np.random.default_rng([seed, chain[row], draw[row]])  # the same values in every selection
            gaps[row] = completion.gaps(theta[row], rates[row], start[row], rng)
    return Draws(theta, gaps, rates)


def _groups(source: Source, sample: Posterior, selection: Selection, draws: Draws) -> dict[str, xr.Dataset]:
    """Return the groups that need no replicate."""
    network = source.network
    where = selection.chain, selection.draw
    theta = sample.theta[where]
    hiding = {name: values[where] for name, values in sample.hiding.items()}
    groups = {
        "posterior": _parameters(network, theta, hiding, selection.labels).assign_attrs(source.attrs),
        "log_likelihood": _log_likelihood(network, draws, selection),
        "observed_data": _flows(network, network.y),
    }
    if sample.sample_stats:
        statistics = {name: (SAMPLE, values[where]) for name, values in sample.sample_stats.items()}
        groups["sample_stats"] = _dataset(statistics, draw=selection.labels)
    if isinstance(source.result, Posterior) and source.priors is not None:
        groups["log_prior"] = _log_prior(network, source.priors, theta, hiding, selection.labels)
    if len(network.latent):
        z = _by_chain(network.anchor - draws.gaps.astype(float), selection)
        labels = network.pair_labels[network.latent]
        groups["latent"] = _dataset({"z": ((*SAMPLE, "latent_dyad"), z)}, draw=selection.labels, latent_dyad=labels)
    return groups


def _by_chain(rows: Array, selection: Selection) -> Array:
    return rows.reshape(*selection.chain.shape, *rows.shape[1:])


def _dataset(variables: dict[str, Any], **coords: Any) -> xr.Dataset:
    """Label the dimensions that are there. Chains and draws without labels are numbered."""
    data = xr.Dataset(variables)
    labels = {name: np.arange(data.sizes[name]) for name in SAMPLE if name in data.sizes}
    labels |= {name: np.asarray(each) for name, each in coords.items() if name in data.sizes and each is not None}
    return data.assign_coords(labels)


def _parameters(network: Network, theta: Array, hiding: dict[str, Array], draws: Array | None = None) -> xr.Dataset:
    """Split values for each parameter into named blocks. They are copied, so that no user's edit reaches the fit."""
    k = len(network.effects)
    variables: dict[str, Any] = {"rho": ((*SAMPLE, "effect"), theta[..., :k])} if k else {}
    variables["beta"] = ((*SAMPLE, "term"), theta[..., k:-1])
    variables["sigma"] = (SAMPLE, theta[..., -1])
    variables |= {name: ((*SAMPLE, "exporter")[: values.ndim], values) for name, values in hiding.items()}
    data = _dataset(variables, draw=draws, effect=network.effects, term=network.terms, exporter=network.countries)
    return data.copy(deep=True)


def _flows(network: Network, y: Array, draws: Array | None = None) -> xr.Dataset:
    """Label flows on the latent scale, with the threshold for those not reported. Unknown dyads are left out."""
    known = ~network.unknown
    values = y[..., known]
    values[np.isnan(values)] = network.threshold
    if y.ndim > 1:
        compat.make_drawable(values)
    dims = (*SAMPLE, "dyad")[-y.ndim :]
    return _dataset({"y": (dims, values)}, draw=draws, dyad=network.pair_labels[known])


def _log_likelihood(network: Network, draws: Draws, selection: Selection) -> xr.Dataset:
    terms = _by_chain(predictive.log_likelihood(network, draws), selection)
    labels = network.pair_labels[~network.unknown]
    return _dataset({"y": ((*SAMPLE, "dyad"), terms)}, draw=selection.labels, dyad=labels)


def _log_prior(
    network: Network, prior_set: PriorSet, theta: Array, hiding: dict[str, Array], draws: Array
) -> xr.Dataset:
    """Return the log-density of each stated prior. The pooling of the exporters' rates is part of the model."""
    of_rate = {}
    if hiding:
        of_rate["hidden_rate"] = priors.distribution(prior_set.by_term["hidden_rate"]).logpdf(hiding["hidden_rate"])
    return _parameters(network, priors.log_densities(network, prior_set, theta), of_rate, draws)


def _given_rest(network: Network, draws: Draws, rng: np.random.Generator) -> Array:
    """Return each y drawn anew given the draw's other latent values, NaN where nothing would be reported."""
    y = np.empty((len(draws.theta), network.size))
    for row, (theta, z, hiding) in zip(y, draws.each(network), strict=True):
        row[:] = simulate.observe(network, rng.normal(*likelihood.conditional(network, theta, z)), hiding, rng)
    return y


def _prior_groups(source: Source, prior_set: PriorSet, selection: Selection) -> dict[str, xr.Dataset]:
    """Return draws from the priors and their networks, laid out as the posterior is."""
    network = source.network
    rng = source.rng("prior")
    count = selection.chain.size
    theta = priors.draw(network, prior_set, count, rng)
    rates = np.zeros((count, network.n))
    hiding = {}
    if source.hidden:
        hiding["hidden_rate"] = priors.distribution(prior_set.by_term["hidden_rate"]).rvs(count, random_state=rng)
        rates += hiding["hidden_rate"][:, None]
    if source.hidden == "exporter":
        rates = rng.beta(priors.POOLING * rates / (1 - rates), priors.POOLING)
        hiding["exporter_rate"] = rates
    y = np.empty((count, network.size))
    for row, one_theta, its_rates in zip(y, theta, rates, strict=True):
        row[:] = simulate.observe(network, simulate.latent(network, one_theta, rng), its_rates, rng)
    hiding = {name: _by_chain(values, selection) for name, values in hiding.items()}
    return {
        "prior": _parameters(network, _by_chain(theta, selection), hiding, selection.labels),
        "prior_predictive": _flows(network, _by_chain(y, selection), selection.labels),
    }
