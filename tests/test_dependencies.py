"""One real use of each dependency. ``make test-floors`` runs this with the oldest versions that are allowed."""

import pandas as pd
import pytest

import censar
from censar.common.display import CAUTION
from censar.data import load_paper, paper
from censar.inference import methods
from tests.support.runs import DATA, SECOND_SOURCE, TABLE, command

pytestmark = [pytest.mark.slow, pytest.mark.stack]
METHODS = methods.names()
YEAR = TABLE.query("year == 2024").reset_index(drop=True)
WRITERS = {
    "csv": lambda path: YEAR.to_csv(path, index=False),
    "csv.gz": lambda path: YEAR.to_csv(path, index=False),
    "parquet": YEAR.to_parquet,
    "xlsx": lambda path: YEAR.to_excel(path, index=False),
    "dta": lambda path: YEAR.to_stata(path, write_index=False),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The command's work on one year by every method."""
    home = tmp_path_factory.mktemp("all-methods")
    TABLE.assign(mirror=SECOND_SOURCE["value"]).to_csv(home / "flows.csv", index=False)
    model = ["--formula", DATA.formula, "--years", "2024", "--method", ",".join(METHODS), "--evidence", "mirror"]
    assert command("fit", home / "flows.csv", *model, "--target-accept", "0.95", "--out", home / "run") == 0
    return home / "run"


def test_the_methods_agree_and_the_report_is_written(folder):
    crosscheck = pd.read_csv(folder / "crosscheck.csv")
    assert crosscheck.groupby(["method_1", "method_2"]).ngroups == len(METHODS) * (len(METHODS) - 1) / 2
    assert (crosscheck["difference"] - crosscheck["expected"]).abs().max() < 0.5
    assert CAUTION in (folder / "report.html").read_text("utf-8")
    assert (folder / "figures" / "flags.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_fit_opens_and_goes_to_arviz(folder, method):
    fit = censar.load(folder / "fits" / f"2024-{method}.nc")
    written = pd.read_csv(folder / "coefficients.csv").query("method == @method").set_index("term")
    assert fit.summary()["estimate"].to_dict() == pytest.approx(written["estimate"].to_dict())
    sigma = fit.idata.posterior["sigma"]
    assert float(sigma.mean()) == pytest.approx(written.loc["sigma", "estimate"], abs=written.loc["sigma", "se"] / 2)
    assert fit.predictive(20).posterior_predictive.data_vars


def test_fits_are_compared_by_loo(folder):
    table = censar.compare([censar.load(folder / "fits" / f"2024-{method}.nc") for method in ("nuts", "gibbs")])
    assert table["elpd_difference"].abs().max() < 0.2 * table["se"].min()


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_is_read(tmp_path, suffix):
    WRITERS[suffix](tmp_path / f"flows.{suffix}")
    pd.testing.assert_frame_equal(
        censar.read_flows(tmp_path / f"flows.{suffix}").frame(), censar.read_flows(YEAR).frame()
    )


def test_the_authors_r_file_is_read(shared):
    assert load_paper(shared / "data" / "paper" / paper.FILE).frame(2014).shape == (3422, 13)


@pytest.mark.parametrize("name", ["fit", "check", "demo", "replicate", "report", "power", "simulate"])
def test_each_command_has_help_and_refuses_a_wrong_flag(capsys, name):
    assert command(name, "--help") == 0
    assert f"Usage: censar {name}" in capsys.readouterr().out
    assert command(name, "--no-such-flag") == 2
