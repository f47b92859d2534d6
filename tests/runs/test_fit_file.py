"""Saving and loading a fit."""

import json
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import censar
from censar.runs import fit_file
from tests.support import oracle

SAVED = Path(__file__).parents[1] / "saved"


LABELS = ["NA", "004", "Côte d'Ivoire", "中国", "a/b", "=1+1", "<b>", "$x^2$", "null", "1e3", "x,y", "Ü"]


FORMULA = "y ~ scale(x1) + I(1 / x2) + kind"


def awkward_table():
    table, settings, _ = oracle.simulated(3, n=12)
    names = {f"c{i:02}": label for i, label in enumerate(LABELS)}
    table = table.assign(exporter=table["exporter"].map(names), importer=table["importer"].map(names))
    return table.assign(kind=np.resize(["a/b", "NA", "c"], len(table)), x2=table["x2"] + 9), settings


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
    fitted = censar.Model("y ~ x1", table, **settings).fit("ep", seed=1).fitted
    marker = tmp_path / "ran"
    formula = f"y ~ I(x1 + (np.savetxt({str(marker)!r}, [1]) or 0))"
    planted = replace(fitted.specification, formulas=(formula,))
    fit_file.write(tmp_path / "fit.nc", replace(fitted, specification=planted))
    loaded = censar.load(tmp_path / "fit.nc")
    censar.collect([loaded])
    loaded.threshold_sensitivity([settings["threshold"] + 0.1])
    with pytest.raises(censar.InputError, match="never run"):
        loaded.predict(table)
    assert not marker.exists()
    censar.Model(loaded.model.formula, table, **settings)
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
    content, y = good.read_bytes(), oracle.equation_of(censar.load(good)).X.tobytes()[:16]
    (tmp_path / "cut.nc").write_bytes(content[: len(content) // 2])
    (tmp_path / "flipped.nc").write_bytes(content.replace(y, y[::-1]))
    (tmp_path / "text.nc").write_text("a,b")
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    (tmp_path / "newer.nc").write_bytes(content)
    with h5netcdf.File(tmp_path / "newer.nc", "a") as file:
        file.attrs["format_version"] = fit_file.VERSION + 1
    messages = {"cut": "cut off", "flipped": "checksum", "text": "not a fit", "foreign": "not a fit"}
    for name, message in (messages | {"newer": "Upgrade", "absent": "no such file"}).items():
        with pytest.raises(censar.InputError, match=f"{name}.nc.*{message}"):
            censar.load(tmp_path / f"{name}.nc")
