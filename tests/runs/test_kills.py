"""The first seeds of ``reports/deaths.py``, which kills a worker or the command at a random moment of a real run."""

import signal
from contextlib import nullcontext

import pytest

from reports import deaths
from tests.support.deaths import loopback_cluster

pytestmark = pytest.mark.slow
SEEDS = range(2)


@pytest.mark.parametrize("pool", ["processes", "dask"])
def test_the_run_ends_with_the_other_fits_saved(tmp_path, pool):
    with loopback_cluster(deaths.WORKERS) if pool == "dask" else nullcontext() as cluster:
        runs = deaths.kill_workers(SEEDS, tmp_path, cluster)
    assert runs["lost"].max() <= (0 if cluster else 1)
    assert (runs["saved"] + runs["lost"]).tolist() == [deaths.FITS] * len(SEEDS)


def test_no_child_outlives_sigterm_by_ten_seconds(tmp_path):
    outcome = deaths.stop_command(signal.SIGTERM, 0, tmp_path / "command")
    assert outcome["children"] > deaths.WORKERS
    assert outcome["seconds"] < 10
