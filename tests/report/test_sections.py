"""A new family is one file, and so is a new table with its figure. Both reach the report through the command."""

import subprocess
import sys

import pandas as pd
import pytest

import censar
from censar.models import families
from censar.report import page as drawing
from censar.report import sections
from tests.support.hurdles import FORMULA, two_part_flows
from tests.support.runs import command

FAMILY = '''
"""The Tobit under another name, which takes no upper limit."""

from censar.models.families.contract import Words
from censar.models.families.tobit import Tobit


class Floor(Tobit):
    name = "floor"
    words = Words(title="Regression above a floor", size_misfit="A floor cannot bend.")
    options = ()
'''

TABLE = '''
"""The share of each exporter's pairs that have no flow."""

import pandas as pd

from censar.report import cells, formatting
from censar.report.contract import Finding, PageTable, Plot, Section
from censar.report.selection import select
from censar.runs.tables import PAIRS, ResultTable


def compute(fit):
    rows = pd.DataFrame({**fit.flows.rows.columns, "share": fit.flows.censored})
    yield rows.groupby("exporter")[["share"]].mean()


def plot_zeros(results):
    from censar.report.figures.layout import Sheet

    selection = select(results, "zeros")
    sheet = Sheet("Zeros by exporter", selection)
    (ax,) = sheet.row(1, height=2)
    ax.bar(selection.rows["exporter"], selection.rows["share"])
    ax.set(ylabel="share of zeros")
    return sheet.finish()


def most_zeros(results):
    top = select(results, "zeros").rows.nlargest(1, "share").iloc[0]
    return Finding("Who has the most zeros?", f"{top['exporter']} has.")


def shares(results):
    rows = select(results, "zeros").rows
    columns = {"exporter": list(rows["exporter"]), "share": cells.values(rows, "share", formatting.percent)}
    return PageTable("Shares of zeros", columns)


def content(results):
    yield Plot("zeros", "A bar is an exporter.", function=plot_zeros)
    yield shares(results)


TABLES = [ResultTable("zeros", compute, needs=(PAIRS,))]
SECTIONS = [Section("zeros", "Where the zeros are", "zeros", 75, content, [most_zeros])]
'''
FLOWS = two_part_flows(n=12)


@pytest.fixture
def add_file(tmp_path_factory, monkeypatch):
    added = []

    def add(package, name, text):
        folder = tmp_path_factory.mktemp(name)
        (folder / f"{name}.py").write_text(text)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(folder)])
        added.append((package, name))

    yield add
    for package, name in added:
        sys.modules.pop(f"{package.__name__}.{name}", None)
        vars(package).pop(name, None)


@pytest.fixture
def fit_command(tmp_path, monkeypatch):
    """Run ``censar fit``. Drawing is slow, so of the figures that the report plans only one is drawn."""
    FLOWS.to_csv(tmp_path / "flows.csv", index=False)
    plan = drawing.plan

    def fit(*flags, figure):
        monkeypatch.setattr(drawing, "plan", lambda content: [plot for plot in plan(content) if plot.name == figure])
        settings = ("--formula", FORMULA, "--method", "ep", "--jobs", 1, "--out", tmp_path / "run")
        return command("fit", tmp_path / "flows.csv", *settings, *flags)

    return fit


def test_one_file_adds_a_family(add_file, fit_command, tmp_path, capsys):
    add_file(families, "floor", FAMILY)
    assert fit_command("--family", "floor", "--upper", 1e9, figure="sizes") == 2
    assert "not 'floor'" in " ".join(capsys.readouterr().err.split())

    assert fit_command("--family", "floor", figure="sizes") == 0
    assert "A floor, fitted by ep" in capsys.readouterr().out
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "<h1>Regression above a floor</h1>" in page
    assert "<figcaption>A floor cannot bend." in page
    saved = censar.load(tmp_path / "run" / "fits" / "network-ep.nc")
    assert saved.model.family == "floor"
    tobit = censar.Model(FORMULA, FLOWS).fit("ep", seed=1)
    assert list(saved.summary()["estimate"]) == pytest.approx(list(tobit.summary()["estimate"]))


def test_one_file_adds_a_table_with_its_figure(add_file, fit_command, tmp_path, capsys):
    add_file(sections, "zeros", TABLE)
    assert fit_command(figure="zeros") == 0
    out = tmp_path / "run"
    shares = FLOWS["value"].eq(0).groupby(FLOWS["exporter"]).mean()
    written = pd.read_csv(out / "zeros.csv")
    assert list(written.columns) == ["year", "method", "exporter", "share", "converged"]
    assert list(written["share"]) == pytest.approx(list(shares))
    assert list(censar.collect(out).other_tables["zeros"]["share"]) == pytest.approx(list(shares))

    page = (out / "report.html").read_text("utf-8")
    for text in (capsys.readouterr().out, page):
        assert f"{shares.idxmax()} has." in text
    order = ['href="#zeros"', 'id="estimates"', 'id="zeros"', 'id="figure-zeros"', "Shares of zeros", 'id="checks"']
    assert sorted(order, key=page.index) == order
    assert (out / "figures" / "zeros.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_tables_are_found_without_matplotlib():
    code = "import sys; from censar.report import contract; contract.declared_tables(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "censar.report.sections.flags" in modules
    assert "matplotlib" not in modules
