"""What every fit promises: the same numbers from the same seed, warnings, prediction, and saving."""

import json
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import censar
from censar.common.errors import FitWarning
from censar.runs import fit_file as storage
from tests.support import oracle

SAVED = Path(__file__).parent / "saved"
LABELS = ["NA", "004", "Côte d'Ivoire", "中国", "a/b", "=1+1", "<b>", "$x^2$", "null", "1e3", "x,y", "Ü"]


def awkward_table():
    table, settings, _ = oracle.simulated(3, n=12)
    names = {f"c{i:02}": label for i, label in enumerate(LABELS)}
    table = table.assign(exporter=table["exporter"].map(names), importer=table["importer"].map(names))
    return table.assign(kind=np.resize(["a/b", "NA", "c"], len(table)), x2=table["x2"] + 9), settings


FORMULA = "y ~ scale(x1) + I(1 / x2) + kind"


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs", "nuts"])
def test_a_seed_fixes_the_numbers_whatever_the_row_order_and_history(method):
    table, settings, _ = oracle.simulated(3, n=12)
    shuffled = table.sample(frac=1, random_state=1)
    untouched = shuffled.copy(deep=True)
    first = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=7)
    oracle.small_model(4, n=14).fit(method, seed=1).forensic()
    second = censar.Model("y ~ x1 + x2", shuffled, **settings).fit(method, seed=7)
    second.check()
    assert first.summary().equals(second.summary()) and first.forensic().equals(second.forensic())
    pd.testing.assert_frame_equal(shuffled, untouched)


def test_a_drawn_seed_is_kept():
    model = oracle.small_model(3, n=12)
    fit = model.fit("mcem")
    assert fit.summary().equals(model.fit("mcem", seed=fit.seed).summary())


@pytest.mark.parametrize(("method", "hidden"), [("mcem", False), ("ep", False), ("nuts", False), ("gibbs", "exporter")])
@pytest.mark.filterwarnings("ignore::censar.FitWarning")
def test_a_loaded_fit_does_all_that_a_fresh_one_does(tmp_path, method, hidden):
    table, settings = awkward_table()
    priors = {"sigma": censar.Prior("TruncatedNormal", mu=1, sigma=2, lower=0, upper=np.inf)}
    options = {"draws": 100} if method in ("nuts", "gibbs") else {}
    fit = censar.Model(FORMULA, table, priors=priors, hidden=hidden, **settings).fit(method, seed=1, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    assert sorted(loaded.model.countries) == sorted(LABELS)
    assert (loaded.problems, loaded.options, loaded.model.priors) == (
        fit.problems,
        fit.options,
        fit.model.priors,
    )
    for name in ("summary", "forensic", "impacts", "check", "latent", *(["hidden_flows"] if hidden else [])):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.trace, fit.trace, check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(table, formula=FORMULA), fit.predict(table), check_exact=True)
    groups = [each.predictive(20) for each in (loaded, fit)]
    for group in ("log_likelihood", "posterior_predictive", "prior_predictive"):
        xr.testing.assert_equal(groups[0][group]["y"], groups[1][group]["y"])
    assert loaded.model.fit(method, seed=1, **options).summary().equals(fit.summary())


def test_a_saved_formula_is_never_run(tmp_path):
    table, settings, _ = oracle.simulated(3, n=12)
    fit, marker = censar.Model("y ~ x1", table, **settings).fit("ep", seed=1), tmp_path / "ran"
    fit.model.formula = f"y ~ I(x1 + (np.savetxt({str(marker)!r}, [1]) or 0))"
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    censar.collect([loaded])
    loaded.threshold_sensitivity([settings["threshold"] + 0.1])
    with pytest.raises(censar.InputError, match="never run"):
        loaded.predict(table)
    assert not marker.exists()
    censar.Model(fit.model.formula, table, **settings)
    assert marker.exists()


def test_fits_saved_in_format_1_open_unchanged():
    expected = json.loads((SAVED / "estimates.json").read_text())
    for name, estimates in expected.items():
        fit = censar.load(SAVED / "run-1" / "fits" / name)
        assert fit.summary()["estimate"].to_dict() == pytest.approx(estimates, rel=1e-12)
    assert len(censar.collect(SAVED / "run-1").status) == len(expected) == 2


def test_bad_files_are_refused_by_name(tmp_path):
    good = tmp_path / "good.nc"
    oracle.small_model(3, n=12).fit("ep").save(good)
    content, y = good.read_bytes(), censar.load(good)._network.X.tobytes()[:16]
    (tmp_path / "cut.nc").write_bytes(content[: len(content) // 2])
    (tmp_path / "flipped.nc").write_bytes(content.replace(y, y[::-1]))
    (tmp_path / "text.nc").write_text("a,b")
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    (tmp_path / "newer.nc").write_bytes(content)
    with h5netcdf.File(tmp_path / "newer.nc", "a") as file:
        file.attrs["format_version"] = storage.VERSION + 1
    messages = {"cut": "cut off", "flipped": "checksum", "text": "not a fit", "foreign": "not a fit"}
    for name, message in (messages | {"newer": "Upgrade", "absent": "no such file"}).items():
        with pytest.raises(censar.InputError, match=f"{name}.nc.*{message}"):
            censar.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize(
    ("method", "options"),
    [("mcem", {"max_iterations": 3}), ("ep", {"max_iterations": 3}), ("gibbs", {"draws": 20})],
)
def test_a_fit_that_did_not_converge_says_so_everywhere(tmp_path, method, options):
    model = oracle.small_model(3, n=12)
    with pytest.warns(FitWarning, match="did not converge"):
        model.fit(method, seed=1, **options).save(tmp_path / "fit.nc")
    fit = censar.load(tmp_path / "fit.nc")
    assert fit.converged is False and "did not converge" in repr(fit) and "did not converge" in fit._repr_html_()
    assert not fit.summary()["converged"].any() and not fit.idata.posterior.attrs["converged"]
    for table in (fit.forensic, fit.impacts, fit.check, fit.latent):
        with pytest.warns(FitWarning):
            assert not table()["converged"].any()
    assert set(censar.crosscheck(model.fit("ep"), fit)["note"]) == {f"{method} did not converge"}
    results = censar.collect([fit])
    assert not (results.converged or results.flags["converged"].any() or results.persistence["converged"].any())


def test_separation_is_refused_or_left_to_the_prior():
    table, settings, _ = oracle.simulated(3, n=12)
    table["embargo"] = ((table["y"] <= settings["threshold"]) & (table.index % 5 == 0)).astype(float)
    model = censar.Model("y ~ x1 + embargo", table, **settings)
    for method in ("mcem", "ep"):
        with pytest.raises(censar.InputError, match="'embargo', so no maximum-likelihood estimate exists"):
            model.fit(method)
    with pytest.warns(FitWarning) as caught:
        fit = model.fit("gibbs", seed=1)
    assert "'embargo', so the prior decides it" in str(caught[0].message) and "prior decides" in repr(fit)
    assert fit.summary().loc["embargo", "upper"] < 0


@pytest.mark.parametrize(
    ("formula", "level", "message"),
    [
        ("y ~ x1 + C(exporter)", 0, "each exporter a fixed effect.*rho_exporter"),
        ("y ~ x1 + leak", 0, "exactly, so sigma would be 0.*'y'"),
        ("y ~ x1", 1e7, "'y' varies too little for its level"),
    ],
)
def test_degenerate_models_are_refused(formula, level, message):
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3)
    table = table.assign(y=table["y"] + level, leak=2 * table["y"])
    settings["threshold"] = settings["threshold"] + level
    with pytest.raises(censar.InputError, match=message):
        censar.Model(formula, table, **settings)


def test_fixed_effects_can_replace_a_network_effect():
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3, effects=("reciprocity", "importer"))
    assert censar.Model("y ~ x1 + x2 + C(exporter)", table, **settings).fit("ep").converged


@pytest.mark.parametrize("method", ["ep", "gibbs"])
def test_the_largest_level_that_is_allowed_loses_no_accuracy(method):
    table, settings, _ = oracle.simulated(1, n=12, censored=0.3)
    level = 0.9e4 * table["y"][table["y"] > settings["threshold"]].std(ddof=0)
    shifted = settings | {"threshold": settings["threshold"] + level}
    near = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=1).summary()
    far = censar.Model("y ~ x1 + x2", table.assign(y=table["y"] + level), **shifted).fit(method, seed=1).summary()
    assert ((far["estimate"] - near["estimate"]) / near["se"]).drop("Intercept").abs().max() < 0.1
    np.testing.assert_allclose(far["se"].drop("Intercept"), near["se"].drop("Intercept"), rtol=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit("nut"), "Did you mean 'nuts'"),
        (lambda m: m.fit("gibbs", draw=5), "no option 'draw'. Did you mean 'draws'"),
        (lambda m: m.fit("gibbs", chains=0), "chains must be"),
        (lambda m: m.fit("mcem", seed=-1), "seed must be"),
        (lambda m: m.fit("ep").summary(95), "level must lie"),
        (lambda m: m.fit("ep").forensic("authors"), "definition must be"),
        (lambda m: m.fit("gibbs", seed=1).aic, "needs a likelihood fit"),
        (lambda m: m.fit("ep").prior_sensitivity(), "uses no priors"),
        (lambda m: m.simulate([0.5, 0.5, 0.5], [0, 0, 0], 1), "admissible"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(censar.InputError, match=message):
        call(oracle.small_model(3, n=12))


def test_simulated_networks_have_the_dense_mean_and_covariance():
    model = oracle.small_model(1, n=5, censored=0.3)
    tables = [model.simulate([0.2, 0.3, 0.3], [1, 1, -1], 2, seed=seed) for seed in range(300)]
    mean, covariance = oracle.moments(model._network, [0.2, 0.3, 0.3, 1, 1, -1, 2])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (np.array([t["latent"] for t in tables]) - mean).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3 and abs(white[-1].std() - 1) < 0.15
    assert ((tables[0]["y"] > model.threshold) == (tables[0]["latent"] > model.threshold)).all()


@pytest.mark.parametrize("grand_mean", ["free", "held"])
def test_prediction_matches_dense_simulation(grand_mean):
    fit = oracle.small_model(1, n=12, censored=0.3).fit("gibbs", seed=1)
    new, rng, z = oracle.simulated(9, n=7)[0].drop(columns="y"), np.random.default_rng(0), []
    X = np.column_stack([np.ones(42), new[["x1", "x2"]]])
    for theta, own, _ in fit._draws.thinned(400).each(fit._network):
        draws = np.linalg.solve(
            oracle.operator(theta[:3], 7), (X @ theta[3:-1] + theta[-1] * rng.normal(size=(100, 42))).T
        )
        z.append(draws - (draws.mean(axis=0) - own.mean()) * (grand_mean == "held"))
    z, table = np.hstack(z), fit.predict(new, quantiles=[0.9], grand_mean=grand_mean)
    np.testing.assert_allclose(table["probability"], (z > fit.model.threshold).mean(axis=1), atol=0.01)
    flows = table["probability"].to_numpy() > 0.1
    np.testing.assert_allclose((z < table[["q90"]].to_numpy()).mean(axis=1)[flows], 0.9, atol=0.006)


def test_threshold_sensitivity_equals_fitting_at_that_threshold():
    data = censar.data.demo_panel(countries=20, years=1)
    fit = censar.Model(data.formula, data.panel).fit("ep", seed=1)
    direct = censar.Model(data.formula, data.panel, threshold=5000).fit("ep", seed=1)
    row = fit.threshold_sensitivity([5000]).iloc[1]
    before, after = ((each.forensic()["flag"] == "under") & ~fit.forensic()["reported"] for each in (fit, direct))
    assert row["sigma"] == pytest.approx(direct.summary().loc["sigma", "estimate"])
    assert row["jaccard"] == pytest.approx((before & after).sum() / (before | after).sum())
    assert len(fit.threshold_sensitivity([5000], by_pair=True)) == (before | after).sum()
    assert len(fit.threshold_sensitivity()) == 5


def test_mcem_and_forensics_do_not_import_pymc():
    code = (
        "import sys, censar; assert 'numpy' not in sys.modules; d = censar.data.demo_panel(countries=15, years=1);"
        "censar.Model(d.formula, d.panel).fit('mcem', seed=1).forensic();"
        "print(sorted({'pymc', 'pytensor', 'arviz', 'nutpie', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
