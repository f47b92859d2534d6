"""A run with a second source."""

import shutil

import numpy as np
import pandas as pd
import pytest

import censar
from censar.common.display import CAUTION
from censar.forensics.evidence import Evidence
from censar.runs.evidence import from_json, to_json
from tests.support.runs import DATA, SECOND_SOURCE, TABLE, command, run, stamps, tables

MIRRORED = TABLE.assign(mirror=SECOND_SOURCE["value"])
NAMES = ("validation", "validation_sizes", "unreported")
LEARNT = ("reporters", "evidence_hidden", "evidence_zeros", "evidence_check")


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checked")
    return folder, run(folder, MIRRORED, methods="ep", evidence="mirror", fdr=0.3)


def assert_same_tables(first, second):
    for name in NAMES:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))


def test_the_tables_are_those_of_single_fits_and_of_the_truth(checked):
    folder, results = checked
    fit = censar.Model(DATA.formula, MIRRORED, year=2023).fit("ep", seed=1)
    for by, table in (("rule", results.validation), ("size", results.validation_sizes)):
        expected = fit.validate("mirror", by=by, fdr=0.3).reset_index()
        assert list(table.columns) == ["year", "method", *expected.columns, "converged"]
        assert table.query("year == 2023")[expected.columns].reset_index(drop=True).equals(expected)
    planted = MIRRORED.query("value == 0 and mirror > 0").groupby(["year", "exporter"])["mirror"].agg(["size", "sum"])
    written = pd.read_csv(folder / "unreported.csv").query("count > 0").set_index(["year", "exporter"]).sort_index()
    assert len(planted) and written.index.equals(planted.index)
    np.testing.assert_allclose(written[["count", "value"]], planted)
    assert {note for name in NAMES for note in pd.read_csv(folder / f"{name}.csv")["note"]} == {CAUTION}


def test_the_evidence_enters_no_fit(checked, tmp_path):
    out = shutil.copytree(checked[0], tmp_path / "out")
    before = stamps(out)
    run(out, MIRRORED.assign(mirror=MIRRORED["mirror"] * 2), methods="ep", evidence="mirror", fdr=0.3)
    run(out, methods="ep", fdr=0.3)
    assert stamps(out) == before and not (out / "evidence.json").exists()
    others = {name: text for name, text in tables(checked[0]).items() if name[:-4] not in (*NAMES, *LEARNT)}
    status = [pd.read_csv(folder / "status.csv").drop(columns="notes") for folder in (out, checked[0])]
    pd.testing.assert_frame_equal(*status)  # the notes include the cautions on the evidence
    assert tables(out) | {"status.csv": b""} == others | {"status.csv": b""}


@pytest.mark.slow
def test_every_way_to_give_the_evidence_agrees(checked, tmp_path):
    folder, results = checked
    SECOND_SOURCE.to_parquet(tmp_path / "second.parquet")
    fresh = [censar.Model(DATA.formula, MIRRORED, year=year).fit("ep", seed=1) for year in DATA.panel.years]
    assert_same_tables(censar.collect(fresh, evidence="mirror", fdr=0.3), results)
    for evidence in (None, "mirror", tmp_path / "second.parquet"):
        assert_same_tables(censar.collect(folder, evidence=evidence), results)
    with pytest.raises(censar.InputError, match="loaded fit holds only the formula's columns"):
        censar.collect(folder, evidence="other")


@pytest.mark.slow
def test_the_report_command_takes_new_settings_and_keeps_them(checked, tmp_path):
    out = tmp_path / "out"
    run(out, methods="ep")
    SECOND_SOURCE.to_parquet(tmp_path / "second.parquet")
    assert command("report", out, "--evidence", tmp_path / "second.parquet", "--fdr", "0.3", "--jobs", "1") == 0
    assert tables(out) == tables(checked[0])
    (tmp_path / "second.parquet").unlink()
    (out / "validation.csv").unlink()
    assert command("report", out, "--jobs", "1") == 0
    assert tables(out) == tables(checked[0])


@pytest.mark.slow
def test_an_altered_copy_is_refused_and_both_remedies_work(checked, tmp_path):
    out = shutil.copytree(checked[0], tmp_path / "out")
    (out / "evidence.json").write_text((out / "evidence.json").read_text().replace("0.0", "1.0", 1))
    with pytest.raises(censar.InputError, match=r"evidence\.json is missing or altered"):
        censar.collect(out)
    assert_same_tables(censar.collect(out, evidence=SECOND_SOURCE), checked[1])
    run(out, MIRRORED, methods="ep", evidence="mirror", fdr=0.3)
    assert_same_tables(censar.collect(out), checked[1])


def test_a_silent_year_is_named_and_the_others_are_checked():
    with pytest.warns(censar.FitWarning, match="covers none of the zeros in 2023"):
        results = run(None, methods="ep", years=[2023, 2024], evidence=SECOND_SOURCE.query("year == 2024"))
    assert set(results.validation["year"]) == set(results.unreported["year"]) == {2024}


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        (SECOND_SOURCE.assign(value=np.nan), "covers none of the zeros"),
        (SECOND_SOURCE.assign(value=SECOND_SOURCE["value"].mask(SECOND_SOURCE.index == 1000, -9)), "is -9"),
        (SECOND_SOURCE.query("year == 2024").drop(columns="year"), "has no year"),
    ],
)
def test_bad_evidence_is_refused_before_anything_is_fitted(tmp_path, evidence, message):
    with pytest.raises(censar.InputError, match=message):
        run(tmp_path / "out", evidence=evidence)
    assert not (tmp_path / "out").exists()


def test_the_kept_copy_has_every_label_and_digit():
    pairs = pd.MultiIndex.from_arrays([["NA", "=1+1", "004"], ["'q", "Россия", "4"]], names=["exporter", "importer"])
    flows = pd.Series([0.1 + 0.2, 0.0, 1e300], pairs)
    kept = from_json(to_json(Evidence("mirror", {None: flows})))
    assert kept.by_year[None].to_dict() == flows.to_dict()
