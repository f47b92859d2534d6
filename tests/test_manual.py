"""The generated parts of the manual, and the files that it names, are those of today's code."""

import re
import tomllib

import censar
from reports import manual


def test_generated_pages_are_current():
    pages = manual.pages()
    assert len(pages) == 2
    for path, content in pages.items():
        assert path.read_text("utf-8") == content, f"Run python -m reports.manual to refresh {path.name}."


def test_the_guide_for_contributors_names_files_that_exist():
    root = manual.DOCS.parent
    folders = ("src", "models", "inference", "tests", "reports")
    files = [path.as_posix() for folder in folders for path in (root / folder).rglob("*.py")]
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", (manual.DOCS / "contributing.md").read_text("utf-8")))
    missing = {name for name in named if not any(f"/{name}" in file for file in files)}
    assert missing == {"loose.py"}  # the example of a new estimator


def test_the_version_is_the_same_everywhere():
    root = manual.DOCS.parent
    assert tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"] == censar.__version__
    assert f"\nversion: {censar.__version__}\n" in (root / "CITATION.cff").read_text("utf-8")
    assert f"\n## {censar.__version__}\n" in (root / "CHANGELOG.md").read_text("utf-8")
