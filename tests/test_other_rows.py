"""Simulating, predicting, saving and panel runs with weights, places, limits by row and networks that lack pairs."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from censar import InputError, Model, collect, fit_panel, load, read_flows, read_weights
from tests.support.places import COUNTRIES, flows, places, ring

PLACES = places().assign(limit=[1.0, 1.5] * 30)
FLOWS = flows()
LINKS = ring(PLACES.id, [1, -2])
SETTINGS = {"unit": "id", "weights": {"lag": read_weights(LINKS, standardise=True)}, "threshold": "limit", "upper": 9}


def dense_weights(labels):
    W = pd.crosstab(LINKS["from"], LINKS["to"]).loc[labels, labels].to_numpy()
    return W / np.maximum(W.sum(axis=1, keepdims=True), 1)


@pytest.fixture(scope="module")
def fit():
    return Model("value ~ x", PLACES, **SETTINGS).fit("ep", seed=1)


def test_simulated_places_follow_their_weights_and_limits():
    drawn = Model("value ~ x", PLACES[::-1], **SETTINGS).simulate([0.5], [0.3, 1.0], 1e-9, seed=1)
    z = np.linalg.solve(np.eye(60) - 0.5 * dense_weights(PLACES.id), 0.3 + PLACES.x)
    assert list(drawn) == ["unit", "x", "limit", "value", "latent"]
    assert_array_equal(drawn["unit"], PLACES.id)
    assert_allclose(drawn["value"], np.where(np.exp(z) > PLACES.limit, np.minimum(np.exp(z), 9), 0), rtol=1e-6)


@pytest.mark.parametrize("family", ["tobit", "probit", "hurdle"])
@pytest.mark.parametrize("rows", ["places", "bipartite"])
def test_a_simulated_table_can_be_fitted_and_predicted_again(family, rows):
    data = PLACES.rename(columns={"id": "unit"})
    settings = {"unit": "unit", "weights": SETTINGS["weights"], "threshold": "limit" if family == "tobit" else None}
    if rows == "bipartite":
        data = FLOWS.assign(importer="to " + FLOWS.importer)
        settings = {"effects": (), "weights": {"lag": read_weights(ring(COUNTRIES), over="exporter", standardise=True)}}
        data = read_flows(data, absent="impossible")
    model = Model("value ~ x", data, family=family, **settings)
    equations = 2 if family == "hurdle" else 1
    drawn = model.simulate([0.2] * equations, [0.3, 0.7] * equations, 1.0, seed=1).drop(columns="latent")
    again = Model(
        "value ~ x", drawn if rows == "places" else read_flows(drawn, absent="impossible"), family=family, **settings
    )
    predicted = again.fit("ep", seed=1).predict(drawn.drop(columns="value")[::-1])
    keys = ["unit"] if rows == "places" else ["exporter", "importer"]
    assert predicted[keys].equals(drawn[keys][::-1])
    assert predicted["probability"].mean() == pytest.approx((drawn["value"] > 0).mean(), abs=0.1)


@pytest.mark.parametrize("kept", [slice(None), slice(5, 45)], ids=["same rows", "fewer rows"])
def test_a_prediction_is_the_mixture_of_dense_algebra_over_the_draws(fit, kept):
    new = PLACES[kept].assign(x=lambda table: table.x + 0.5, limit=lambda table: 2 * table.limit)
    chances = []
    for rho, intercept, slope, sigma in fit.fitted.draws.theta[:: len(fit.fitted.draws.theta) // 200]:
        inverse = np.linalg.inv(np.eye(len(PLACES)) - rho * dense_weights(PLACES.id))[kept]
        sd = sigma * np.linalg.norm(inverse, axis=1)
        chances.append(ndtr((inverse @ (intercept + slope * new.x.combine_first(PLACES.x)) - np.log(new.limit)) / sd))
    predicted = fit.predict(new, grand_mean="free")
    assert_allclose(predicted["probability"], np.mean(chances, axis=0), atol=0.03)
    assert predicted["q95"].max() == pytest.approx(9)


def test_a_saved_fit_has_its_weights_and_limits(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    covariates = PLACES[["id", "x"]].rename(columns={"id": "unit"})
    for new in (covariates, covariates[5:45]):
        expected = fit.predict(PLACES.loc[new.index])
        pd.testing.assert_frame_equal(loaded.predict(new, formula="value ~ x"), expected, atol=1e-9)
    stranger = pd.concat([covariates, pd.DataFrame({"unit": ["new"], "x": [0.0]})], ignore_index=True)
    with pytest.raises(InputError, match=r"threshold .* no column 'limit'"):
        fit.predict(stranger)
    with pytest.raises(InputError, match="no neighbours for 'new'"):
        loaded.predict(stranger.assign(limit=1), formula="value ~ x")
    assert fit.predict(stranger.assign(limit=1))["unit"].iloc[-1] == "new"


def test_a_run_on_places_records_its_model_and_files(tmp_path):
    years = pd.concat([PLACES.assign(year=2000), places(seed=1).assign(year=2001, limit=1.0).iloc[1:]])
    years.to_csv(tmp_path / "towns.csv", index=False)
    LINKS.to_csv(tmp_path / "roads.csv", index=False)
    settings = SETTINGS | {"weights": {"lag": read_weights(tmp_path / "roads.csv", standardise=True)}}
    run = {"methods": "ep", "jobs": 1, "report": False, "progress": False, "out": tmp_path / "run"}
    results = fit_panel("value ~ x", tmp_path / "towns.csv", **run, **settings)
    alone = Model("value ~ x", years, year=2001, **settings).fit("ep", seed=0).summary()
    assert_allclose(results.coefficients.query("year == 2001")["estimate"], alone["estimate"])
    for about in (results.about, collect(tmp_path / "run").about):
        assert [about[name] for name in ("family", "unit", "threshold", "upper")] == ["tobit", "id", "limit", "9.0"]
        assert about["weights"] == {"lag": {"source": "roads.csv", "over": None, "standardise": True}}
        assert about["inputs"] == {
            path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in tmp_path.glob("*.csv")
        }
        assert any(note.startswith("Weights 'lag' in 2001: roads.csv: 1 label ('p000')") for note in about["notes"])


def test_fits_of_different_families_are_not_collected_as_one_model():
    table = pd.concat([FLOWS.assign(year=2000), FLOWS.assign(year=2001)])
    families = {2000: "tobit", 2001: "probit"}
    fits = [Model("value ~ x", table, year=year, effects=(), family=name).fit("ep") for year, name in families.items()]
    with pytest.raises(InputError, match="must be of one model"):
        collect(fits)


@pytest.mark.parametrize("settings", [{"family": "hurdle", "size": "z"}, {"upper": "z"}])
def test_a_column_that_the_model_uses_is_no_evidence(settings):
    fit = Model("value ~ x", FLOWS.assign(z=20 + FLOWS.z), effects=(), **settings).fit("ep")
    with pytest.raises(InputError, match="'z' is in the formula, or is a limit"):
        fit.validate("z")
