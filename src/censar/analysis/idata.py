"""A fit as ArviZ's groups, which share their chains and draws."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from censar import __version__
from censar.analysis import replicates
from censar.analysis.sensitivity import log_priors
from censar.common.arrays import Array
from censar.common.errors import warn
from censar.common.notes import caution
from censar.inference import compat
from censar.inference.draws import Draws
from censar.inference.fitted import Fitted
from censar.inference.latent_draws import Completion
from censar.inference.posterior import Posterior
from censar.models import prior_set, priors
from censar.models.families import hidden
from censar.models.families.contract import Family

SAMPLE = ("chain", "draw")
MAX_VALUES = 40_000_000  # draws times dyads up to which the groups hold every draw: 320 MB for the log-likelihood


class ChosenDraws(NamedTuple):
    """The positions in the sample of the chosen draws, as chains x draws, and the labels that the groups give them."""

    chain: Array
    draw: Array
    labels: Array


def assemble(fitted: Fitted) -> Any:
    """Return `Fit.idata`: all draws where memory allows, and otherwise those whose latent values were kept."""
    sample = _sample(fitted)
    chains, length = sample.theta.shape[:2]
    affordable = chains * length * fitted.flows.size <= MAX_VALUES
    selection = _in_each_chain(chains, np.arange(length) if affordable else sample.kept)
    groups = _groups(fitted, sample, selection, _joint_draws(fitted, sample, selection))
    if len(selection.labels) < length:
        groups["all_draws"] = _parameters(fitted.family, sample.theta, sample.hiding)
        groups["all_sample_stats"] = _dataset({name: (SAMPLE, values) for name, values in sample.sample_stats.items()})
    return compat.inference_data(groups)


def for_loo(fitted: Fitted) -> Any:
    """Return the least that ArviZ's ``loo`` needs, with the log-likelihood at the kept draws alone."""
    sample = _sample(fitted)
    selection = _in_each_chain(len(sample.theta), sample.kept)
    posterior = _parameters(fitted.family, sample.theta, sample.hiding)
    log_likelihood = _log_likelihood(fitted.family, fitted.draws, selection)
    return compat.inference_data({"posterior": posterior, "log_likelihood": log_likelihood})


def with_predictive(fitted: Fitted, count: int, held: bool, conditional: bool) -> Any:
    """Return `Fit.predictive`: all groups at ``count`` draws."""
    family = fitted.family
    sample = _sample(fitted, at_least=count)
    selection = _evenly_spaced(sample, count)
    draws = _joint_draws(fitted, sample, selection)
    rng = fitted.rng("replicates")
    y = (
        replicates.replicate_given_rest(family, draws, rng)
        if conditional
        else replicates.replicate(family, draws, held, rng)
    )
    groups = _groups(fitted, sample, selection, draws)
    groups["posterior_predictive"] = _flows(family, _by_chain(y, selection), selection.labels)
    if not fitted.users_draws:
        groups |= _prior_groups(fitted, selection)
    return compat.inference_data(groups)


def _sample(fitted: Fitted, at_least: int = 0) -> Posterior:
    """Return the posterior, or for a maximum one chain of draws from its asymptotic normal distribution."""
    if fitted.result.bayesian:
        return fitted.posterior("A posterior")
    theta = fitted.draws.theta
    kept = np.arange(len(theta))
    if at_least > len(theta):
        more = fitted.maximum("More draws").joint_draws(
            fitted.family.equations, fitted.rng("more draws"), at_least - len(theta)
        )
        theta = np.vstack([theta, more])
    return Posterior(theta[None], fitted.draws.distances[None], kept, {}, {}, np.empty((3, 0)), fitted.result.problems)


def _attrs(fitted: Fitted) -> dict[str, Any]:
    return {
        "inference_library": "censar",
        "inference_library_version": __version__,
        "method": fitted.method,
        "draws_are": fitted.result.draws_are,
        "converged": int(fitted.converged),
        "problems": "; ".join(fitted.result.problems),
    }


def _in_each_chain(chains: int, draws: Array) -> ChosenDraws:
    chain, draw = np.meshgrid(np.arange(chains), draws, indexing="ij")
    return ChosenDraws(chain, draw, labels=draws)


def _evenly_spaced(sample: Posterior, count: int) -> ChosenDraws:
    """Choose ``count`` draws, among the kept ones if those are enough. If the chains cannot share them, pool."""
    chains, length = sample.theta.shape[:2]
    if count > chains * length:
        sentence = (
            f"The fit has only {chains * length:,} draws, so there are that many replicates and not {count:,}. "
            "For more, fit again with more draws."
        )
        warn(caution("fewer replicates", sentence))
        count = chains * length
    candidates = sample.kept if count <= chains * len(sample.kept) else np.arange(length)
    if count % chains == 0:
        return _in_each_chain(chains, candidates[_spaced(len(candidates), count // chains)])
    chain, place = np.divmod(_spaced(chains * len(candidates), count), len(candidates))
    return ChosenDraws(chain[None], candidates[place][None], labels=np.arange(count))


def _spaced(length: int, count: int) -> Array:
    return np.linspace(0, length - 1, count).round().astype(int)


def _joint_draws(fitted: Fitted, sample: Posterior, selection: ChosenDraws) -> Draws:
    """Return the selected draws, chain after chain. Latent values that the fit did not keep are drawn now."""
    family = fitted.family
    chain = selection.chain.ravel()
    draw = selection.draw.ravel()
    theta = sample.theta[chain, draw]
    rates = np.broadcast_to(0.0, (len(theta), family.flows.rows.n))
    if sample.hiding:
        each_rate = sample.hiding.get("exporter_rate", sample.hiding["hidden_rate"])
        rates = np.broadcast_to(each_rate[chain, draw].reshape(len(theta), -1), rates.shape)

    slot = np.searchsorted(sample.kept, draw, side="right") - 1  # of the latest kept draw
    missing = np.flatnonzero(sample.kept[slot] != draw)
    start = chain * len(sample.kept) + slot
    if not fitted.result.bayesian:  # its further draws all come after the kept ones
        start = draw % len(sample.kept)
    distances = fitted.draws.distances[start]
    if len(missing) and len(family.existence.latent):
        completion = Completion(family.existence, fitted.draws)
        seed = fitted.rng("latent values").integers(2**63)
        for row in missing:
            rng = np.random.default_rng([seed, chain[row], draw[row]])  # the same values in every selection
            distances[row] = completion.distances(theta[row], rates[row], start[row], rng)
    return Draws(theta, distances, rates)


def _groups(fitted: Fitted, sample: Posterior, selection: ChosenDraws, draws: Draws) -> dict[str, xr.Dataset]:
    """Return the groups that need no replicate."""
    family = fitted.family
    where = selection.chain, selection.draw
    theta = sample.theta[where]
    hiding = {name: values[where] for name, values in sample.hiding.items()}
    groups = {
        "posterior": _parameters(family, theta, hiding, selection.labels).assign_attrs(_attrs(fitted)),
        "log_likelihood": _log_likelihood(family, draws, selection),
        "observed_data": _flows(family, family.flows.y),
    }
    if sample.sample_stats:
        statistics = {name: (SAMPLE, values[where]) for name, values in sample.sample_stats.items()}
        groups["sample_stats"] = _dataset(statistics, draw=selection.labels)
    if fitted.result.bayesian and not fitted.users_draws:
        groups["log_prior"] = _log_prior(fitted, theta, hiding, selection.labels)
    if len(family.existence.latent):
        z = _by_chain(family.existence.censoring_point - draws.distances.astype(float), selection)
        labels = family.flows.rows.names[family.existence.latent]
        groups["latent"] = _dataset({"z": ((*SAMPLE, "latent_dyad"), z)}, draw=selection.labels, latent_dyad=labels)
    return groups


def _by_chain(rows: Array, selection: ChosenDraws) -> Array:
    return rows.reshape(*selection.chain.shape, *rows.shape[1:])


def _dataset(variables: dict[str, Any], **coords: Any) -> xr.Dataset:
    """Label the dimensions that are there. Chains and draws without labels are numbered."""
    data = xr.Dataset(variables)
    labels = {name: np.arange(data.sizes[name]) for name in SAMPLE if name in data.sizes}
    labels |= {name: np.asarray(each) for name, each in coords.items() if name in data.sizes and each is not None}
    return data.assign_coords(labels)


def _parameters(family: Family, theta: Array, hiding: dict[str, Array], draws: Array | None = None) -> xr.Dataset:
    """Split values for each parameter into named blocks. They are copied, so that no user's edit reaches the fit."""
    variables: dict[str, Any] = {}
    labels = {"exporter": family.flows.rows.labels}
    for equation, part in zip(family.equations, family.split(theta), strict=True):
        rho, beta, sigma = equation.split(part)
        prefix = equation.prefix
        labels |= {f"{prefix}effect": equation.effects, f"{prefix}term": equation.terms}
        if equation.effects:
            variables[f"{prefix}rho"] = ((*SAMPLE, f"{prefix}effect"), rho)
        variables[f"{prefix}beta"] = ((*SAMPLE, f"{prefix}term"), beta)
        if equation.sides:
            labels[f"{prefix}side"] = equation.sides
            variables[f"{prefix}sd"] = ((*SAMPLE, f"{prefix}side"), part[..., equation.blocks.sd])
        if equation.has_sigma:
            variables[f"{prefix}sigma"] = (SAMPLE, sigma)
    variables |= {name: ((*SAMPLE, "exporter")[: values.ndim], values) for name, values in hiding.items()}
    data = _dataset(variables, draw=draws, **labels)
    return data.copy(deep=True)


def _flows(family: Family, y: Array, draws: Array | None = None) -> xr.Dataset:
    """Label flows on the latent scale, with the threshold for those not reported. Unknown dyads are left out."""
    known = ~family.flows.unknown
    values = family.as_observed(y)[..., known]
    if y.ndim > 1:
        compat.make_drawable(values)
    dims = (*SAMPLE, "dyad")[-y.ndim :]
    return _dataset({"y": (dims, values)}, draw=draws, dyad=family.flows.rows.names[known])


def _log_likelihood(family: Family, draws: Draws, selection: ChosenDraws) -> xr.Dataset:
    terms = _by_chain(replicates.log_likelihood(family, draws), selection)
    labels = family.flows.rows.names[~family.flows.unknown]
    return _dataset({"y": ((*SAMPLE, "dyad"), terms)}, draw=selection.labels, dyad=labels)


def _log_prior(fitted: Fitted, theta: Array, hiding: dict[str, Array], draws: Array) -> xr.Dataset:
    """Return the log-density of each stated prior. The pooling of the exporters' rates is part of the model."""
    of_rate = {}
    if hiding:
        of_rate["hidden_rate"] = priors.distribution(fitted.specification.priors["hidden_rate"]).logpdf(
            hiding["hidden_rate"]
        )
    return _parameters(fitted.family, log_priors(fitted, theta), of_rate, draws)


def _prior_groups(fitted: Fitted, selection: ChosenDraws) -> dict[str, xr.Dataset]:
    """Return draws from the priors and their networks, laid out as the posterior is."""
    family = fitted.family
    rng = fitted.rng("prior")
    count = selection.chain.size
    theta = np.hstack(
        [prior_set.draw(each.equation, each.priors, count, rng) for each in fitted.specification.problems]
    )
    rates = np.zeros((count, family.flows.rows.n))
    hiding = {}
    if fitted.specification.hidden:
        hiding["hidden_rate"] = priors.distribution(fitted.specification.priors["hidden_rate"]).rvs(
            count, random_state=rng
        )
        rates += hiding["hidden_rate"][:, None]
    if fitted.specification.hidden == "exporter":
        rates = hidden.exporter_rates(rates[:, :1], rates.shape[1], rng)
        hiding["exporter_rate"] = rates
    y = np.empty((count, family.flows.size))
    for row, one_theta, its_rates in zip(y, theta, rates, strict=True):
        row[:] = replicates.on_record(family, one_theta, replicates.draw_latent(family, one_theta, rng), its_rates, rng)
    hiding = {name: _by_chain(values, selection) for name, values in hiding.items()}
    return {
        "prior": _parameters(family, _by_chain(theta, selection), hiding, selection.labels),
        "prior_predictive": _flows(family, _by_chain(y, selection), selection.labels),
    }
