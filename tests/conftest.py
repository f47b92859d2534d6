"""Fixtures for data outside the repository, the mark ``stack``, and the rule that CI skips nothing."""

import inspect
import os
import re
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("CENSAR_SHARED", Path(__file__).resolve().parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder with ``data/`` and ``reference/``, which may not be redistributed."""
    if not (SHARED / "data" / "paper").is_dir():
        pytest.skip("the real data are not beside the checkout; set CENSAR_SHARED to their folder")
    return SHARED


NAMES_THE_STACK = re.compile(r"(?<![A-Za-z0-9])(nuts|pymc|arviz|idata|pm\.\w+|az\.\w+)(?![A-Za-z0-9])")


def code_of(item):
    """Return a test's name and source, and the text of the page, notebook or docstring that it runs."""
    texts = [item.nodeid, inspect.getsource(item.function)]
    for value in item.callspec.params.values() if hasattr(item, "callspec") else ():
        if isinstance(value, Path) and value.suffix in (".md", ".ipynb"):
            texts.append(value.read_text("utf-8"))
        elif callable(value):
            texts += re.findall(">>> .*", value.__doc__ or "")
    return "\n".join(texts)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow") and NAMES_THE_STACK.search(code_of(item)):
            item.add_marker("stack")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI skips nothing: {report.longrepr}"
    return report
