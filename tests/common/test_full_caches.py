"""A cache that is full or damaged costs time, and nothing else. A limit on a file's size stands for a full disk."""

import json
import os
import subprocess
import sys

import pytest

KERNEL = """
from censar.common.compiling import compiled

@compiled
def scaled(x):
    return {} * x
"""
FILL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({}, -1))\n"
ROOM_FOR_AN_INDEX = 4000  # bytes; but not for the code, which numba writes after it
RECORDING = """
import json, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    {}
print(json.dumps([value, [str(each.message) for each in caught]]))
"""
CALL = RECORDING.format("from kernel import scaled; value = [scaled(1.0), len(scaled.stats.cache_hits)]")


def python(code, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_full_cache_warns_and_never_serves_an_older_version(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL.format(2))
    python(CALL, tmp_path)
    (tmp_path / "kernel.py").write_text(KERNEL.format(30))
    value, (warning,) = python(FILL.format(ROOM_FOR_AN_INDEX) + CALL, tmp_path)
    assert value == [30, 0]
    assert "NUMBA_CACHE_DIR" in warning
    assert python(CALL, tmp_path) == [[30, 0], []]


def test_a_file_that_was_cut_off_is_made_again(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL.format(2))
    python(CALL, tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:100])
    assert python(CALL, tmp_path) == [[2, 0], []]
    assert python(CALL, tmp_path) == [[2, 1], []]


# Only the home is full: no file there takes a byte.
FULL_HOME = """
import errno, os, pathlib, tempfile

def unless_at_home(function, place):
    def call(*arguments, **options):
        if str(place(*arguments, **options)).startswith(os.environ["HOME"]):
            raise OSError(errno.ENOSPC, "No space left on device")
        return function(*arguments, **options)
    return call

tempfile.TemporaryFile = unless_at_home(tempfile.TemporaryFile, lambda *_, dir=None, **__: dir)
pathlib.Path.write_text = unless_at_home(pathlib.Path.write_text, lambda path, *_, **__: path)
"""
PREPARE = RECORDING.format(
    "from censar.common.caches import prepare_pymc; prepare_pymc();"
    "import arviz, pytensor; value = [str(pytensor.config.base_compiledir), str(pytensor.config.compiledir)]"
)


@pytest.mark.slow
@pytest.mark.stack
def test_pytensor_and_arviz_leave_a_full_folder_even_if_the_user_chose_it(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    settings = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTENSOR_FLAGS": "base_compiledir=~/chosen"}
    folders, warnings = python(FULL_HOME + PREPARE, tmp_path, **settings)
    assert not any(folder.startswith(str(home)) for folder in folders)
    assert sum(f"PyTensor cannot write to {home / 'chosen'}" in warning for warning in warnings) == 1
