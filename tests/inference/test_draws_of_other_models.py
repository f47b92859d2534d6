"""`Model.from_draws` refuses the draws of a model with other inputs, and takes those of its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import censar
from censar.inference.compat import inference_data

N = 40
X, OTHER, NOISE = np.random.default_rng(0).normal(size=(3, N))
TOWNS = pd.DataFrame({"id": [f"t{k:02}" for k in range(N)], "x": X, "v": OTHER, "y": np.maximum(1 + X + NOISE, 0)})


def ring(step):
    return {"near": censar.read_weights(pd.DataFrame({"from": TOWNS["id"], "to": np.roll(TOWNS["id"], step)}))}


def towns(table=TOWNS, formula="y ~ x + v", **changes):
    settings = {"unit": "id", "transform": "identity", "threshold": 0, "weights": ring(1)}
    return censar.Model(formula, table, **settings | changes)


def as_sampled(model, form):
    """Return Gibbs's draws with the constants that ``pm.sample`` would copy from the PyMC model."""
    from pymc.backends.arviz import find_constants

    in_pymc = model.to_pymc(form=form)
    constants = {
        name: xr.DataArray(values, {dimension: list(in_pymc.coords[dimension]) for dimension in dimensions})
        for name, values in find_constants(in_pymc).items()
        if (dimensions := in_pymc.named_vars_to_dims.get(name))
    }
    idata = model.fit("gibbs", seed=1).idata
    posterior = xr.Dataset({**idata["posterior"].data_vars, **idata["latent"].data_vars})
    return inference_data({"posterior": posterior, "constant_data": xr.Dataset(constants)})


@pytest.fixture(scope="module", params=["plain", "tuned"])
def idata(request):
    return as_sampled(towns(), request.param)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"table": TOWNS.assign(x=10 * X)}, "differs in the term 'x'\\."),
        ({"table": TOWNS.assign(x=X[::-1])}, "differs in the term 'x'\\."),
        ({"table": TOWNS.assign(v=OTHER + 0.01 * (np.arange(N) == 3))}, "differs in the term 'v'\\."),
        ({"table": TOWNS.assign(y=2 * TOWNS["y"])}, "differs in the response or its limits"),
        ({"weights": ring(-1)}, "differs in the weights of 'rho_near'"),
        ({"threshold": 0.001}, "differs in the response or its limits"),
    ],
    ids=["rescaled", "reversed", "one cell", "response", "weights", "threshold"],
)
def test_other_inputs_are_refused_by_name(idata, changes, message):
    with pytest.raises(censar.InputError, match=message):
        towns(**changes).from_draws(idata)


@pytest.mark.parametrize(
    "changes",
    [
        {"table": TOWNS[::-1].assign(unused=1)},
        {"table": TOWNS.assign(x=X * (1 + 1e-12))},
        {"formula": "y ~ v + x"},
        {"priors": {"x": censar.Prior("Normal", mu=0, sigma=1)}},
    ],
    ids=["rows", "rounding", "terms", "priors"],
)
def test_the_same_model_built_again_takes_them(idata, changes):
    fit = towns(**changes).from_draws(idata)
    assert fit.summary().loc["x", "estimate"] == pytest.approx(idata["posterior"]["beta"].sel(term="x").mean().item())
    assert "not checked" not in repr(fit)


def test_draws_without_checksums_are_taken_with_a_note(idata):
    posterior = xr.Dataset(dict(idata["posterior"].data_vars))
    assert "not checked" in repr(towns().from_draws(inference_data({"posterior": posterior})))


def test_a_hurdles_size_part_is_checked():
    hurdle = {"formula": "y ~ x", "size": "v", "family": "hurdle"}
    idata = as_sampled(towns(**hurdle), "plain")
    with pytest.raises(censar.InputError, match="differs in the term 'size_v'\\."):
        towns(TOWNS.assign(v=-OTHER), **hurdle).from_draws(idata)
