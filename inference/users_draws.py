"""A posterior from draws that a user made with one of the PyMC models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.inference import checksums
from censar.inference.draws import kept_draws
from censar.inference.posterior import Posterior
from censar.inference.sample.diagnostics import judge
from censar.models.equation import Equation
from censar.models.pymc.plain import observed as observed_y

NOTE = "These draws were made outside censar, perhaps under other priors than the model lists."
UNCHECKED = (
    "They lack the checksums that to_pymc() puts in the group 'constant_data', so it was not checked that they are "
    "for these covariates, weights and limits."
)
SAMPLE = ("chain", "draw")
MIN_DRAWS = 4  # in a chain, for an R-hat
STATISTICS = ("diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")
ROUNDING = 1e-6  # relative: values may have passed through single precision


def read(equations: Sequence[Equation], idata: Any) -> tuple[Posterior, tuple[str, ...]]:
    """Check the draws against the equations, and judge their convergence. Also return the notes on them."""
    posterior = _group(idata, "posterior")
    if posterior is None:
        raise InputError(
            f"from_draws needs what pm.sample returns, with a group 'posterior'; this {type(idata).__name__} has none."
        )
    for equation in equations:
        _check_same_flows(equation, _group(idata, "observed_data"))
    _check_no_other_parameters(equations, posterior)
    first, *later = equations
    theta = _theta(first, posterior)
    chains, draws = theta.shape[:2]
    if not chains or draws < MIN_DRAWS:
        raise InputError(f"from_draws needs {MIN_DRAWS} or more draws in a chain, not {draws if chains else 0}.")
    kept = kept_draws(first.size, chains, draws)
    distances = _distances(first, posterior.isel(draw=kept))
    result = judge(first, theta, distances, kept, _statistics(_group(idata, "sample_stats"), posterior), {})
    for equation in later:  # one sampler made the draws of all, so its statistics count once
        part = judge(equation, _theta(equation, posterior), distances[..., :0], kept, {}, {})
        result = replace(
            result,
            theta=np.dstack([result.theta, part.theta]),
            diagnostics=np.hstack([result.diagnostics, part.diagnostics]),
            problems=tuple(dict.fromkeys(result.problems + part.problems)),
        )
    constants = _group(idata, "constant_data")
    if constants is None or checksums.NAME not in constants:
        return result, (NOTE, UNCHECKED)
    checksums.check(constants[checksums.NAME], equations)
    return result, (NOTE,)


def _group(idata: Any, name: str) -> xr.Dataset | None:
    """Return a group of an ``InferenceData`` or a ``DataTree``, if it is there."""
    group = getattr(idata, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def _values(posterior: xr.Dataset, name: str, dimension: str | None = None, labels: Sequence[str] = ()) -> Array:
    """Return a variable as chain x draw x ``labels``, matched by label and not by position."""
    if name not in posterior:
        raise InputError(
            f"The draws have no variable {name!r}, only {listing(posterior.data_vars)}. Sample a model from "
            "to_pymc() without leaving it out by var_names= or fixing it by pm.do."
        )
    variable = posterior[name]
    dims = (*SAMPLE, dimension) if dimension else SAMPLE
    if set(variable.dims) != set(dims):
        raise InputError(
            f"{name!r} must have the dimensions {listing(dims)}, not {listing(variable.dims) or 'none'}. To keep one "
            "chain, select it with a list, as in .sel(chain=[0])."
        )
    if dimension:
        _check_labels(name, variable[dimension].values.tolist(), labels)
        variable = variable.sel({dimension: list(labels)})
    values = np.array(variable.transpose(*dims).values, float)
    if not np.isfinite(values).all():
        raise InputError(f"{name!r} is not finite {_place(posterior, ~np.isfinite(values))}.")
    return values if dimension else values[..., None]


def _check_labels(name: str, given: Sequence[str], expected: Sequence[str]) -> None:
    missing = sorted(set(expected) - set(given))
    extra = sorted(set(given) - set(expected), key=str)
    faults = [f"lacks {listing(missing, 5)}"] if missing else []
    faults += [f"has {listing(extra, 5)}, which this model has not"] if extra else []
    faults += ["repeats a label"] if len(set(given)) < len(given) else []
    if faults:
        raise InputError(f"These draws are not of this model: {name!r} {', and '.join(faults)}.")


def _place(posterior: xr.Dataset, faulty: Array) -> str:
    chain, draw, *_ = np.argwhere(faulty)[0]
    return f"in chain {posterior['chain'].values[chain]}, draw {posterior['draw'].values[draw]}"


def _check_no_other_parameters(equations: Sequence[Equation], posterior: xr.Dataset) -> None:
    """Refuse draws of a larger model, whose other variables might all match."""
    for equation in equations:
        if (name := equation.prefix + "rho") in posterior and not equation.effects:
            raise InputError(f"These draws are not of this model: they have {name!r}, and it has no network effect.")
        if not equation.sides and equation.prefix + "side" in getattr(
            posterior.get(equation.prefix + "sd"), "dims", ()
        ):
            raise InputError("These draws are not of this model: they have country effects, and it has none.")
    if "sigma" in posterior and not equations[0].has_sigma:
        raise InputError("These draws are not of this model: they have 'sigma', which a probit fixes at 1.")


def _theta(equation: Equation, posterior: xr.Dataset) -> Array:
    prefix = equation.prefix
    blocks = [_values(posterior, prefix + "rho", prefix + "effect", equation.effects)] if equation.effects else []
    blocks.append(_values(posterior, prefix + "beta", prefix + "term", equation.terms))
    if equation.sides:
        blocks.append(_values(posterior, prefix + "sd", prefix + "side", equation.sides))
    if equation.has_sigma:
        blocks.append(_values(posterior, prefix + "sigma"))
    theta = np.concatenate(blocks, axis=-1)
    outside = ~equation.feasible(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape[:2])
    if outside.any():
        raise InputError(f"{prefix}rho is not admissible, or {prefix}sigma not positive, {_place(posterior, outside)}.")
    return theta


def _distances(equation: Equation, posterior: xr.Dataset) -> Array:
    """Return the censoring point less z, from the plain form's ``z`` or the tuned form's ``gap``."""
    labels = equation.rows.names[equation.latent].tolist()
    if not labels:
        return np.empty((posterior.sizes["chain"], posterior.sizes["draw"], 0), np.float32)
    if "gap" in posterior and "z" not in posterior:
        distances = _values(posterior, "gap", "latent_dyad", labels)
    else:
        distances = equation.censoring_point - _values(posterior, "z", "latent_dyad", labels)
    beyond = equation.bounded & (equation.side * distances < -ROUNDING * abs(equation.censoring_point))
    if beyond.any():
        row = np.argwhere(beyond)[0, -1]
        where = "above the threshold" if equation.side[row] > 0 else "below its bound"
        raise InputError(
            f"These draws are not of this model: the latent value of {labels[row]} lies {where} "
            f"{_place(posterior, beyond)}."
        )
    return distances.astype(np.float32)


def _check_same_flows(equation: Equation, observed: xr.Dataset | None) -> None:
    """Refuse draws that record other flows. Those of the tuned form record none."""
    name = equation.prefix + "y"
    dimension = equation.prefix + "dyad"
    if observed is None or name not in observed or observed[name].dims != (dimension,):
        return
    labels = equation.rows.names[equation.known].tolist()
    _check_labels(name, observed[dimension].values.tolist(), labels)
    differs = ~np.isclose(observed[name].sel({dimension: labels}).values, observed_y(equation), rtol=ROUNDING, atol=0)
    if differs.any():
        raise InputError(
            f"These draws are not of this model: they were fitted to another value for {labels[differs.argmax()]}. "
            "Call from_draws on the Model that made the PyMC model."
        )


def _statistics(statistics: xr.Dataset | None, posterior: xr.Dataset) -> dict[str, Array]:
    """Return the sampler's statistics at the posterior's chains and draws."""
    if statistics is None:
        return {}
    try:
        statistics = statistics.sel(chain=posterior["chain"], draw=posterior["draw"])
    except (KeyError, ValueError):
        raise InputError(
            "sample_stats lacks some of the posterior's draws, so divergences cannot be counted."
        ) from None
    # With several step methods, a statistic has a further axis.
    by_draw = {name: statistics[name].transpose(*SAMPLE, ...).values for name in STATISTICS if name in statistics}
    if "diverging" in by_draw:
        by_draw["diverging"] = np.asarray(
            by_draw["diverging"].reshape(*by_draw["diverging"].shape[:2], -1).any(axis=-1)
        )
    return {name: values.copy() for name, values in by_draw.items() if values.ndim == len(SAMPLE)}
