"""Everything that the docstrings, the manual and the notebooks show is run."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import censar

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ON_REAL_FILES = "sources.md"  # tests/cli/test_summary.py runs its command; the other pages make their own files
ON_BOTH_STACKS = ("3_bayes_and_pymc",)
NOTEBOOKS = [
    pytest.param(path, marks=[pytest.mark.stack] if path.stem in ON_BOTH_STACKS else [])
    for path in sorted(ROOT.glob("notebooks/*.ipynb"))
]
NAMED_FIT = r"^\w+ = .*(\.fit|fit_panel)\([^()]*\)$"
PUBLIC = [getattr(module, name) for module in (censar, censar.data, censar.report) for name in module.__all__]
PUBLIC = [each for each in PUBLIC if callable(each)]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.split(r"\n(?! )", script)  # an indented line goes on with a quoted formula
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("censar ")]


def anchors(page):
    """The anchors that GitHub gives a page's headings. A repeated heading gets a number."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ +(.*?) *$", prose, re.MULTILINE)
    times = Counter(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{slug}-{n}" if n else slug for slug, count in times.items() for n in range(count)}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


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
    fits = set()  # gathered after each block, since the next may reuse a name
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
        fits |= {value for value in names.values() if isinstance(value, censar.Fit | censar.Results)}
    assert [fit for fit in fits if not fit.converged] == []
    assert fits or not re.search(NAMED_FIT, "".join(blocks(page, "python")), re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p) and p.name != ON_REAL_FILES], ids=lambda p: p.name)
def test_commands_in_the_manual_run(page, tmp_path):
    for arguments in commands(page):
        done = subprocess.run(
            [sys.executable, "-m", "censar", *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{arguments}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("reports/**/*.md"))], ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_the_check_of_links_finds_missing_files_and_anchors(tmp_path):
    (tmp_path / "other.md").write_text("# Youden's `cut`\n```sh\n# comment\n```\n")
    good = ["other.md", "other.md#youdens-cut", "#here", "#here-1"]
    bad = ["absent.md", "other.md#cut", "other.md#comment", "#here-2"]
    (tmp_path / "page.md").write_text("## Here\n## Here\n" + " ".join(f"[a]({link})" for link in good + bad))
    assert broken_links(tmp_path / "page.md") == bad


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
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


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_stored_notebook_shows_no_path_of_the_machine_that_ran_it(path):
    """A warning would, from a library or from a cell."""
    assert not re.search(r"site-packages|ipykernel_\d", path.read_text("utf-8"))
