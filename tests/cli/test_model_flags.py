"""The flags for weights, places, limits and families, in ``check``, ``fit`` and ``power``."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import Model, read_flows, read_weights
from censar.cli import main
from tests.support.places import COUNTRIES, flows, places, ring

ON_FLOWS = "flows.csv --formula 'value ~ x'"
ON_PLACES = "towns.csv --formula 'value ~ x' --unit id --weights road=roads.csv --standardise"
QUICKLY = "--method ep --jobs 1 --no-report --out run"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flows().to_csv("flows.csv", index=False)
    pd.DataFrame({"country": list(COUNTRIES), "limit": [3, 4] * 4}).to_csv("nodes.csv", index=False)
    ring(COUNTRIES).to_csv("near.csv", index=False)
    places().to_csv("towns.csv", index=False)
    ring(places().id[1:].tolist()).to_csv("roads.csv", index=False)


@pytest.fixture
def censar(capsys):
    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        shown = capsys.readouterr()
        return stop.value.code, " ".join((shown.out + shown.err).split())

    return run


def assert_run_equals(model):
    written = pd.read_csv("run/coefficients.csv")
    assert tuple(written["term"]) == model.terms
    assert_allclose(written["estimate"], model.fit("ep", seed=0).summary()["estimate"], rtol=1e-8)


def test_each_of_several_weights_has_its_own_end_and_scale(censar):
    status, shown = censar(
        f"fit {ON_FLOWS} --nodes nodes.csv --effects none --weights a=near.csv --weights b=near.csv --over exporter "
        f"--over b=importer --standardise-only a --threshold limit_importer --upper 40 {QUICKLY} --verbose"
    )
    weights = {
        "a": read_weights("near.csv", over="exporter", standardise=True),
        "b": read_weights("near.csv", over="importer", standardise=False),
    }
    panel = read_flows("flows.csv", "nodes.csv")
    assert status == 0 and "Note: Weights 'b': near.csv: the weights were taken as they are" in shown
    assert_run_equals(Model("value ~ x", panel, effects=(), weights=weights, threshold="limit_importer", upper=40))
    assert set(json.loads(Path("run/run.json").read_text())["about"]["inputs"]) == {
        "flows.csv",
        "nodes.csv",
        "near.csv",
    }


def test_a_hurdle_has_its_own_terms_of_size(censar):
    assert censar(f"fit {ON_FLOWS} --effects exporter --family hurdle --size 'x + z' {QUICKLY}")[0] == 0
    assert_run_equals(Model("value ~ x", flows(), effects=["exporter"], family="hurdle", size="x + z"))
    about = json.loads(Path("run/run.json").read_text())["about"]
    assert (about["family"], about["size"], about["unit"]) == ("hurdle", "value ~ x + z", None)


def test_a_run_on_places_names_them(censar):
    places().assign(audit=lambda table: 2.0 * (table.x > -0.5)).to_csv("towns.csv", index=False)
    status, shown = censar(f"fit {ON_PLACES} --evidence audit {QUICKLY} --verbose")
    assert status == 0 and "Which places does Youden's cut flag?" in shown
    assert "pair" not in shown and "export" not in shown
    assert f"has a flow at {sum((places().value == 0) & (places().x > -0.5))} of the zeros" in shown
    weights = {"road": read_weights("roads.csv", standardise=True)}
    assert_run_equals(Model("value ~ x", places(), unit="id", weights=weights))


def test_power_takes_them_too(censar):
    status, shown = censar(f"power {ON_PLACES} --threshold 1.5 --runs 1 --jobs 1 --verbose")
    assert status == 0 and "Means over 1 run," in shown and "Note: Weights 'road'" in shown


def test_check_counts_places_and_names_those_without_a_neighbour(censar):
    status, shown = censar(f"check {ON_PLACES} --threshold 2 --upper 9")
    value = places().value
    counts = f"- 60 {sum(value > 2)} {sum(value <= 2)} 0 {sum(value >= 9)} "
    assert status == 0 and "year places reported censored unknown at upper" in shown and counts in shown
    assert "There is no neighbour in roads.csv for 1 place: 'p000'." in shown


def test_check_lists_the_problems_of_table_weights_and_formula_at_once(censar):
    places().assign(value=lambda table: table.value.mask(table.index == 3, -1)).to_csv("towns.csv", index=False)
    Path("roads.csv").write_text("from,to\np001,p001\np001,p002\n")
    status, shown = censar(f"check {ON_PLACES} --upper top")
    assert status == 2 and "3 problems" in shown
    for problem in ("row 5: the value of 'p003' is negative", "roads.csv, row 2", "no column 'top'"):
        assert problem in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights near.csv", "Write NAME=FILE"),
        ("--weights a=near.csv --weights a=near.csv", "names 'a' twice"),
        ("--weights a=far.csv", "There is no file 'far.csv'"),
        ("--weights a=near.csv --over both", "--no-standardise"),
        ("--weights a=near.csv --standardise", "--over exporter"),
        ("--weights a=near.csv --standardise --over origin", "must be one of 'exporter'"),
        ("--weights a=near.csv --over b=both", "--over names 'b'"),
        ("--weights a=near.csv --over both --over exporter", "two ends"),
        ("--weights a=near.csv --standardise-only b", "--standardise-only names 'b'"),
        ("--weights a=near.csv --standardise-only a --no-standardise", "just one of these"),
        ("--over both", "none is given"),
        ("--size z", "--family hurdle"),
        ("--threshold 1,5", "neither a number nor a column"),
        ("--unit exporter", "'A' is repeated"),
    ],
)
@pytest.mark.parametrize("command", ["check", f"fit {QUICKLY}"])
def test_wrong_flags_are_refused_before_anything_is_written(censar, command, flags, message):
    status, shown = censar(f"{command} {ON_FLOWS} {flags}")
    assert status == 2 and message in shown and not Path("run").exists()
