"""Everything that the docstrings, the manual and the notebooks show is run."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import censar

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PUBLIC = [getattr(module, name) for module in (censar, censar.data, censar.report) for name in module.__all__]
PUBLIC = [each for each in PUBLIC if callable(each)]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("censar ")]


@pytest.fixture
def paper_file(shared, monkeypatch):
    monkeypatch.setenv("CENSAR_PAPER_DATA", str(shared / "data" / "paper" / censar.data.paper.FILE))


@pytest.mark.slow
@pytest.mark.parametrize("public", PUBLIC, ids=lambda each: each.__name__)
def test_each_public_name_has_a_working_example(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert all(value.converged for value in names.values() if isinstance(value, censar.Fit | censar.Results))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_in_the_manual_run(page, shared, paper_file, tmp_path):
    for file in [*shared.glob("data/paper/*"), *shared.glob("data/other/*"), *shared.glob("data/publishers/*/*")]:
        (tmp_path / file.name).symlink_to(file)
    for arguments in commands(page):
        if arguments[0] == "replicate" and "--years" not in arguments:
            arguments += ["--years", "2013-2014"]  # the benchmark runs all years
        done = subprocess.run(
            [sys.executable, "-m", "censar", *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{arguments}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("reports/**/*.md"))], ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_is_stored_with_its_figures(path, tmp_path, monkeypatch, request):
    import nbclient
    import nbformat

    if "paper" in path.stem:
        request.getfixturevalue("paper_file")
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, 4)

    def figures():
        return sum("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", []))

    stored = figures()
    nbclient.execute(notebook, cwd=tmp_path, timeout=1200)
    assert figures() == stored > 0
