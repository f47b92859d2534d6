"""Data outside the repository, the rule that CI skips nothing else, and which tests run on both stacks."""

import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("CENSAR_SHARED", Path(__file__).resolve().parents[2] / "shared"))
NO_REAL_DATA = "the real data are not beside the checkout; set CENSAR_SHARED to their folder"


@pytest.fixture(scope="session")
def shared():
    """The folder with ``data/`` and ``reference/``, which may not be redistributed."""
    if not (SHARED / "data" / "paper").is_dir():
        pytest.skip(NO_REAL_DATA)
    return SHARED


# The quick tests in these files and folders rest on what differs between the stacks: PyMC, ArviZ, numba or Python.
OF_THE_STACK = (
    "tests/analysis/test_idata.py",
    "tests/analysis/test_model_choice.py",
    "tests/analysis/test_prior_bounds.py",
    "tests/common/",
    "tests/contracts/test_estimators.py",
    "tests/contracts/test_sweeps.py",
    "tests/data/design/",
    "tests/forensics/test_hidden_model.py",
    "tests/inference/",
    "tests/models/",
    "tests/report/test_figures.py",
    "tests/runs/test_fit_file.py",
    "tests/test_dependencies.py",
    "tests/test_fit.py",
    "tests/test_released.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(OF_THE_STACK) and not item.get_closest_marker("slow"):
            item.add_marker("stack")


def lacks_real_data(report):
    """Say whether a test skipped for want of the folder. A folder that is there must be whole."""
    return NO_REAL_DATA in str(report.longrepr) and not SHARED.exists()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and not lacks_real_data(report):
        report.outcome = "failed"
        report.longrepr = f"CI skips nothing: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    if skipped := sum(map(lacks_real_data, terminalreporter.stats.get("skipped", ()))):
        terminalreporter.write_line(f"Skipped {skipped} of the tests, because they need the real data in {SHARED}.")
