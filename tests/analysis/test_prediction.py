"""Prediction against dense simulation, and its warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import censar
from censar.analysis import prediction, replicates
from tests.support import oracle
from tests.support.hurdles import two_part_fit, two_part_flows
from tests.support.models import CASES, example
from tests.support.places import ring
from tests.support.structures import KINDS


@pytest.mark.filterwarnings("ignore:The new covariates move")
@pytest.mark.parametrize("grand_mean", ["free", "held"])
def test_prediction_matches_dense_simulation(grand_mean):
    fit = oracle.small_model(1, n=12, censored=0.3).fit("gibbs", seed=1)
    new, rng, z = oracle.simulated(9, n=7)[0].drop(columns="y"), np.random.default_rng(0), []
    new = new.assign(exporter="other " + new["exporter"], importer="other " + new["importer"])
    X = np.column_stack([np.ones(42), new[["x1", "x2"]]])
    for theta, own, _ in fit.fitted.draws.thinned(400).each(oracle.equation_of(fit)):
        draws = np.linalg.solve(
            oracle.operator(theta[:3], 7), (X @ theta[3:-1] + theta[-1] * rng.normal(size=(100, 42))).T
        )
        z.append(draws - (draws.mean(axis=0) - own.mean()) * (grand_mean == "held"))
    z, table = np.hstack(z), fit.predict(new, quantiles=[0.9], grand_mean=grand_mean)
    np.testing.assert_allclose(table["probability"], (z > fit.model.threshold).mean(axis=1), atol=0.01)
    flows = table["probability"].to_numpy() > 0.1
    np.testing.assert_allclose((z < table[["q90"]].to_numpy()).mean(axis=1)[flows], 0.9, atol=0.006)


def test_a_held_level_warns_of_a_counterfactual_and_its_advice_works():
    table = pd.read_csv(CASES / "predict-counterfactual" / "flows.csv")
    fit = censar.Model("value ~ log(dist)", table).fit("ep", seed=1)
    far = table.assign(dist=1000 * table["dist"])
    with pytest.warns(censar.FitWarning, match=r'move the mean of X beta.* about -\d.*grand_mean="free"'):
        fit.predict(far)
    with warnings.catch_warnings():
        warnings.simplefilter("error", censar.FitWarning)
        assert fit.predict(table)["probability"].mean() == pytest.approx((table["value"] > 0).mean(), abs=0.05)
        assert fit.predict(far, grand_mean="free")["probability"].mean() < 0.01


def test_a_hurdles_prediction_matches_its_replicates():
    fit = two_part_fit()
    predicted = fit.predict(two_part_flows(), quantiles=[0.7, 0.95])
    flows = np.nan_to_num(np.exp(replicates.of_fit(fit.fitted)))
    assert (flows > 0).mean() == pytest.approx(predicted["probability"].mean(), abs=0.005)
    for name, share in (("q70", 0.3), ("q95", 0.05)):
        above = (flows > predicted[name].to_numpy())[:, predicted[name] > 0]
        assert above.mean() == pytest.approx(share, abs=0.01)


def test_some_of_the_fitted_places_keep_their_neighbours():
    towns = pd.read_csv(CASES / "predict-fewer-rows" / "towns.csv")
    near = censar.read_weights(CASES / "predict-fewer-rows" / "links.csv", standardise=True)
    fit = censar.Model("price ~ x", towns, unit="id", weights={"near": near}, threshold=-np.inf).fit("ep", seed=1)
    predicted = fit.predict(towns.head(20))
    np.testing.assert_allclose(predicted["q50"][:5], [27402, 48025, 20878, 15890, 30482], rtol=0.03)  # dense algebra
    assert towns["price"][:20].between(predicted["q5"], predicted["q95"]).sum() == 18


@pytest.mark.parametrize("family", ["tobit", "hurdle"])
@pytest.mark.parametrize("kind", KINDS)
def test_any_fitted_rows_get_the_predictions_that_they_have_among_all(kind, family, monkeypatch):
    monkeypatch.setattr(prediction, "DRAWS", 20)
    model, table, _ = example(kind, family, n=11)
    fit = model.fit("ep", seed=1)
    table.index = [f"row {number}" for number in table.index]
    among_all = fit.predict(table)
    for some in (table.iloc[[7]], table.sample(9, random_state=1)):
        pd.testing.assert_frame_equal(fit.predict(some), among_all.loc[some.index])


def test_a_new_pair_has_the_fitted_pairs_as_its_neighbours():
    table = example("complete", n=11).table.dropna()
    fit = censar.Model("value ~ x1", censar.read_flows(table[1:], absent="impossible")).fit("ep", seed=1)
    pd.testing.assert_frame_equal(fit.predict(table[:1]), fit.predict(table)[:1])


def test_a_new_place_without_a_neighbour_is_named():
    table = example("places", n=11).table.dropna()
    near = censar.read_weights(ring(list(table["unit"])), standardise=True)
    fit = censar.Model("value ~ x1", table, unit="unit", weights={"near": near}).fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match="Under 'near' there is no neighbour.* 1 new row: 'new'"):
        fit.predict(pd.DataFrame({"unit": ["new"], "x1": [0.0]}))


def test_another_year_is_told_of_the_fitted_rows_that_it_lacks():
    table = example("complete", n=11).table.fillna(0)
    later = table[(table["exporter"] != "c000") & (table["importer"] != "c000")].assign(year=2001)
    fit = censar.Model("value ~ x1", table.assign(year=2000)).fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match="20 rows of the fit that the data of 2001 lack stay as neighbours"):
        assert fit.predict(pd.concat([table.assign(year=2000), later]), year=2001).index.equals(later.index)


def test_predictions_have_the_order_and_the_index_of_the_table():
    towns = pd.read_csv(CASES / "results-text-order" / "towns.csv")
    fit = censar.Model("bought ~ x", towns, unit="id", family="probit").fit("ep", seed=1)
    intercept, slope = fit.summary()["estimate"]
    for table in (towns, towns.set_index("id")[::-1], towns.set_axis([0] * len(towns))):
        predicted = fit.predict(table)
        assert predicted.index.equals(table.index)
        np.testing.assert_allclose(predicted["probability"], ndtr(intercept + slope * table["x"]), atol=0.1)
    assert any("1, 10, 11" in note for note in fit.model.notes)


def test_a_hurdle_without_the_logarithm_has_no_size_below_zero():
    homes = pd.read_csv(CASES / "hurdle-identity-quantiles" / "homes.csv")
    fit = censar.Model("spend ~ x", homes, unit="id", family="hurdle", transform="identity").fit("ep", seed=1)
    predicted = fit.predict(homes, grand_mean="free")
    assert (np.diff(predicted[["q5", "q50", "q95"]], prepend=0) >= 0).all()
    assert (fit.forensic(fdr=0.1)["size_lower"].dropna() > 0).all()
    assert (fit.size_flags()["lower"] >= 0).all()
    assert "where no flow can be" in fit.notes[0]

    _, _, intercept, slope, sigma = fit.fitted.draws.thinned(prediction.DRAWS).theta.T[:, :, None]
    size = norm(intercept + slope * homes["x"].to_numpy(), sigma)
    above = predicted["probability"] * size.sf(predicted["q95"]).mean(axis=0) / size.sf(0).mean(axis=0)
    np.testing.assert_allclose(above[predicted["q95"] > 0], 0.05, atol=1e-3)
