"""Notes keep their kind, level and subject through saving, and the report sorts and groups them by those."""

from dataclasses import replace
from pathlib import Path

import pytest

import censar
from censar.common.notes import caution, information, problem
from censar.forensics import uncovered
from censar.report import glossary
from censar.report.sections import data, two_reports
from censar.runs import fit_file, record

SAVED = Path(__file__).parents[1] / "saved"
OF_DATA = (information("no year", "There is no year."), caution("repeats summed", "Rows were summed.", "a.csv", "v"))
OF_FIT = (caution("separation", "x separates.", "x"), problem("hiding overstated", "Do not quote it."))


def facts(notes):
    return [(str(note), note.kind, note.level, note.subject) for note in notes]


@pytest.fixture(scope="module")
def demo():
    return censar.data.demo_panel(countries=15, years=3)


@pytest.fixture(scope="module")
def fit(demo):
    return censar.Model(demo.formula, demo.panel, year=2024, effects=()).fit("ep", seed=1)


def test_a_saved_fit_keeps_them_and_its_fingerprint_ignores_them(fit, tmp_path):
    noted = replace(fit.fitted, specification=replace(fit.fitted.specification, notes=OF_DATA), notes=OF_FIT)
    fit_file.write(tmp_path / "fit.nc", noted)
    loaded = censar.load(tmp_path / "fit.nc")
    assert facts(loaded.model.notes) == facts(OF_DATA)
    assert facts(loaded.notes) == facts(OF_FIT)
    assert facts(censar.collect([loaded]).notes[2024, "ep"]) == facts(OF_FIT[::-1])
    assert fit_file.fingerprint_of(loaded.fitted) == fit_file.fingerprint_of(fit.fitted)


def test_a_folder_keeps_them_and_an_older_one_gets_the_kind_saved(tmp_path):
    older = record.read(SAVED / "run-1" / "run.json")
    assert older.about["rows"] == "directed"
    older.about["notes"] = [*OF_DATA, "Plain."]
    record.write(tmp_path / "run.json", older)
    notes = record.read(tmp_path / "run.json").about["notes"]
    assert facts(notes) == [*facts(OF_DATA), ("Plain.", "saved", "information", ())]


def test_an_unconverged_fit_has_problems(demo):
    with pytest.warns(censar.FitWarning) as caught:
        fit = censar.Model(demo.formula, demo.panel, year=2024).fit("ep", max_iterations=1)
    assert {(note.kind, note.level) for note in fit.problems} == {("not converged", "problem")}
    assert caught[-1].message.args[0].kind == "not converged"


def test_the_report_groups_by_kind_and_subject_and_puts_the_gravest_first(demo):
    results = censar.fit_panel(demo.formula, demo.panel, effects=(), methods="ep", jobs=1, progress=False)
    notes = {
        (2022, "ep"): (caution("bound", "x1 is at a bound.", "x1"), caution("bound", "x1 is at the other.", "x1")),
        (2023, "ep"): (caution("bound", "In other words.", "x1"), caution("bound", "x2 is at a bound.", "x2")),
        (2024, "ep"): (problem("unit", "Fit again."),),
    }
    assert glossary.notes(replace(results, notes=notes), results.status) == [
        "Problem (ep in 2024): Fit again.",
        "Caution (ep in 2022, and likewise ep in 2023): x1 is at a bound.",
        "Caution (ep in 2022): x1 is at the other.",
        "Caution (ep in 2023): x2 is at a bound.",
    ]


def test_the_findings_have_the_cautions_on_the_data(fit):
    results = censar.collect([fit])
    finding = data.cautions(replace(results, about=results.about | {"notes": OF_DATA}))
    assert finding.details == ["Caution: Rows were summed."]


def test_a_problem_with_the_second_source_reaches_the_findings(monkeypatch):
    mirrored = censar.data.demo_panel(countries=20, years=1, mirror=True)
    assess = uncovered.assess
    notes = (problem("wrong source", "Do not use it."),)
    monkeypatch.setattr(uncovered, "assess", lambda *arguments: replace(assess(*arguments), notes=notes))
    results = censar.fit_panel(mirrored.formula, mirrored.panel, methods="ep", evidence="mirror", progress=False)
    assert "Problem: Do not use it." in two_reports.missing_count(results).warnings
