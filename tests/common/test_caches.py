"""Compiled code on disk: it is never stale, and every method works where it cannot be kept."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from censar.inference import methods
from censar.inference.sample import augmentation
from tests.support import oracle, sources


def copy_of_the_package(folder):
    left_out = shutil.ignore_patterns("__pycache__")
    shutil.copytree(sources.ROOT / "src" / "censar", folder / "censar", ignore=left_out)
    for name in ("models", "inference"):
        shutil.copytree(sources.ROOT / name, folder / "censar" / name, ignore=left_out, dirs_exist_ok=True)
    return folder / "censar"


def python(code, folder, **variables):
    """Run code beside a copy of the package, with no setting of a cache."""
    settings = ("NUMBA_CACHE", "PYTENSOR", "XDG_", "MPLCONFIG", "PYTHONPATH")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(settings)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=kept | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


CALLER = """
from censar.common.compiling import compiled
from censar.models.truncated_kernel import standardised_moments

@compiled
def mean_below(limit):
    return standardised_moments(limit, 1.0)[0]
"""
CALL = """
import json
from censar.inference.caller import mean_below
print(json.dumps([mean_below(0.0), len(mean_below.stats.cache_hits)]))
"""


def test_a_change_to_a_kernel_file_reaches_its_cached_callers(tmp_path):
    package = copy_of_the_package(tmp_path)
    (package / "inference" / "caller.py").write_text(CALLER)
    half_normal = pytest.approx(-np.sqrt(2 / np.pi))
    assert python(CALL, tmp_path) == [half_normal, 0]
    assert python(CALL, tmp_path) == [half_normal, 1]
    kernel = package / "models" / "truncated_kernel.py"
    kernel.write_text(kernel.read_text().replace("UNBOUNDED = 9.0", "UNBOUNDED = -1.0"))
    assert python(CALL, tmp_path) == [0, 0]


@pytest.mark.filterwarnings("ignore::censar.FitWarning")
def test_a_change_to_the_pooling_reaches_the_compiled_sampler(monkeypatch):
    def spread_between_exporters():
        fit = oracle.small_model(1, n=8, hidden="exporter").fit("gibbs", seed=1, chains=1, draws=200)
        return fit.fitted.draws.hiding.std(axis=1).mean()

    usual = spread_between_exporters()
    monkeypatch.setattr(augmentation, "POOLING", 1e5)
    assert spread_between_exporters() < usual / 10


FIT_BY_EVERY_METHOD = """
import json, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import censar
    from censar.inference import methods
    demo = censar.data.demo_panel(countries=20, years=1)
    results = censar.fit_panel(demo.formula, demo.panel, methods=methods.names(), jobs=1, out="run", progress=False)
    censar.Model(demo.formula, demo.panel).to_pymc()
print(json.dumps({
    "package": censar.__file__,
    "failures": list(results.status.query("failed")["problems"]),
    "sigma": results.coefficients.query("term == 'sigma'").set_index("method")["estimate"].to_dict(),
    "warnings": [str(each.message) for each in caught],
}))
"""


@pytest.mark.slow
@pytest.mark.stack
def test_every_method_fits_with_a_read_only_install_and_no_home(tmp_path):
    """Permissions do not stop root, so files stand where the folders would."""
    package = copy_of_the_package(tmp_path)
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    outcome = python(FIT_BY_EVERY_METHOD, tmp_path, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path / "tmp"))

    assert outcome["package"].startswith(str(package)) and outcome["failures"] == []
    assert set(outcome["sigma"]) == set(methods.names())
    np.testing.assert_allclose(list(outcome["sigma"].values()), outcome["sigma"]["ep"], rtol=0.1)
    for remedy in ("Set NUMBA_CACHE_DIR", "Set PYTENSOR_FLAGS"):
        assert sum(remedy in warning for warning in outcome["warnings"]) == 1, outcome["warnings"]
    assert (tmp_path / "run" / "report.html").exists()
    assert not list((tmp_path / "tmp").glob("censar-*"))
