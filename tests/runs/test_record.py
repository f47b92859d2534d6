"""The folder's format: what run.json holds, and that a folder of version 1 still works."""

import json
import shutil
import warnings
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import censar
from censar.inference.estimators import ep
from censar.report.contract import declared_tables
from censar.runs import fitting, record
from tests.support.runs import command, run, stamps, tables

SAVED = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def edit(folder, change):
    saved = json.loads((folder / "run.json").read_text())
    change(saved)
    (folder / "run.json").write_text(json.dumps(saved))


def test_the_keys_of_version_2(serial, tmp_path):
    saved = json.loads((serial[0] / "run.json").read_text())
    keys = "format format_version about note_facts fits failed undrawn evidence_sha256 files finished"
    about = "formula family size effects weights rows unit transform threshold upper priors prior_on hidden level fdr"
    about += " evidence robust reported_by notes names seed methods"
    assert list(saved) == keys.split()
    assert list(saved["about"]) == [*about.split(), "inputs", "versions"]
    assert list(saved["fits"][0]) == ["year", "method", "fingerprint"]
    assert saved["about"]["prior_on"] == "level"
    record.write(tmp_path / "run.json", record.read(serial[0] / "run.json"))
    assert (tmp_path / "run.json").read_bytes() == (serial[0] / "run.json").read_bytes()


def test_the_format_names_every_table_of_results():
    declared = [table.name for table in declared_tables()]
    assert len(declared) == len(set(declared))
    assert {field.name for field in fields(censar.Results) if field.type is pd.DataFrame} <= set(declared)


def test_a_folder_of_version_1_is_reported_with_the_same_numbers_and_its_own_prior(tmp_path):
    out = shutil.copytree(SAVED / "run-1", tmp_path / "out")
    before = stamps(out)
    assert command("report", out, "--jobs", "1") == 3  # its Gibbs fit has only 20 draws
    coefficients = pd.read_csv(out / "coefficients.csv").set_index(["method", "term"])["estimate"]
    for name, estimates in json.loads((SAVED / "estimates.json").read_text()).items():
        method = name.removeprefix("2024-").removesuffix(".nc")
        assert coefficients[method].to_dict() == pytest.approx(estimates, rel=1e-9)
    saved = json.loads((out / "run.json").read_text())
    assert (saved["format_version"], saved["about"]["prior_on"]) == (2, "intercept")
    assert stamps(out) == before and (out / "report.html").exists()
    assert not censar.collect(out).status["failed"].any()


@pytest.mark.slow
def test_resuming_version_1_keeps_the_fits_with_the_old_prior_and_says_so(tmp_path, monkeypatch):
    out = shutil.copytree(SAVED / "run-1", tmp_path / "out")
    old = (out / "fits" / "2024-gibbs.nc").read_bytes()
    before = stamps(out)
    model = censar.load(out / "fits" / "2024-mcem.nc").model

    def resume(**settings):
        settings |= {"priors": {"sigma": censar.Prior("HalfNormal", sigma=10)}, "options": {"draws": 20, "chains": 2}}
        panel = censar.data.demo_panel(countries=len(model.countries), years=1).panel
        censar.fit_panel(model.formula, panel, methods=["mcem", "gibbs"], out=out, report=False, jobs=1, **settings)

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.warns(censar.FitWarning, match=r'2024-gibbs.prior-on-intercept.nc.*prior_on="intercept"'):
        resume()
    assert (out / "fits" / "2024-gibbs.prior-on-intercept.nc").read_bytes() == old
    assert censar.load(out / "fits" / "2024-gibbs.nc").model.prior_on == "level"
    assert stamps(out)["2024-mcem.nc"] == before["2024-mcem.nc"]

    warnings.filterwarnings("error", ".*default prior")
    resume(prior_on="intercept")  # the advice
    assert before.items() < stamps(out).items()

    (out / "fits" / "2024-gibbs.prior-on-level.nc").unlink()
    with monkeypatch.context() as patch, pytest.warns(censar.FitWarning), pytest.raises(KeyboardInterrupt):
        patch.setattr(fitting, "_fit_and_tabulate", interrupt)
        resume()
    resume(prior_on="intercept")  # the advice, followed at once
    assert stamps(out) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.update(format="other"), "damaged or not censar's"),
        (lambda saved: saved.update(format_version=99), "Upgrade censar"),
        (lambda saved: saved.pop("files"), "'files' is missing"),
        (lambda saved: saved["about"].pop("level"), "'level' is missing"),
        (lambda saved: saved["about"].update(methods=3), "'methods' cannot be 3"),
        (lambda saved: saved["fits"][0].update(method="../x"), "a method must be one of"),
    ],
)
def test_a_foreign_newer_or_damaged_record_is_refused(tmp_path, change, message):
    shutil.copy(SAVED / "run-1" / "run.json", tmp_path)
    edit(tmp_path, change)
    with pytest.raises(censar.InputError, match=f"run.json.*{message}"):
        run(tmp_path)
    assert not tables(tmp_path)


def test_a_cut_off_record_is_refused(tmp_path):
    (tmp_path / "run.json").write_text("{")
    with pytest.raises(censar.InputError, match=r"run\.json is damaged"):
        censar.collect(tmp_path)


@pytest.mark.slow
def test_resuming_version_1_fits_a_corrected_method_again_and_no_other(tmp_path, monkeypatch):
    out = shutil.copytree(SAVED / "run-1-ep", tmp_path / "out")
    before = stamps(out)
    old = censar.load(out / "fits" / "2024-ep.nc")

    def resume():
        panel = censar.data.demo_panel(countries=len(old.model.countries), years=1).panel
        censar.fit_panel(old.model.formula, panel, methods=["mcem", "ep"], out=out, report=False, jobs=1)
        return {name for name, stamp in stamps(out).items() if stamp != before[name]}

    assert command("report", out, "--jobs", "1") == 0
    reported = pd.read_csv(out / "coefficients.csv").query("method == 'ep'")["estimate"]
    assert list(reported) == pytest.approx(list(old.summary()["estimate"])) and stamps(out) == before
    with monkeypatch.context() as patch:
        patch.setattr(ep, "CAPABILITIES", ep.CAPABILITIES._replace(revision=1))
        assert resume() == set()

    assert resume() == {"2024-ep.nc"}
    new = censar.load(out / "fits" / "2024-ep.nc")
    assert old.fitted.revision == 1 < new.fitted.revision
    assert new.summary().equals(old.model.fit("ep").summary()) and new.loglik != old.loglik
    before = stamps(out)
    assert resume() == set()
