"""Temporary stand-ins for the caches of numba, PyTensor and ArviZ, which refuse to work without a writable one.

A read-only install with no writable home is usual in a container or on a cluster. matplotlib finds its own stand-in.
"""

import os
import sys
import tempfile
import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from censar.common.errors import ignore_arviz_notice

NO_NUMBA_CACHE = (
    "numba has no writable folder for its cache, so censar compiles its kernels again in every session. "
    "Set NUMBA_CACHE_DIR to a folder that you can write to."
)
NO_PYTENSOR_CACHE = (
    "PyTensor cannot write to {folder}, so the PyMC model is compiled again in every session. "
    "Set PYTENSOR_FLAGS=base_compiledir=FOLDER to a folder that you can write to."
)


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    """Return a private folder that is removed when Python exits."""
    return tempfile.TemporaryDirectory(prefix="censar-", ignore_cleanup_errors=True)


def _can_write(folder: Path) -> bool:
    """Say whether a folder is writable, or could be made so. Nothing is made."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def _in_home(name: str) -> Path:
    return Path(os.path.expanduser("~"), name).absolute()  # noqa: PTH111  (Path.home raises for a nameless user)


@cache
def stand_in_for_numba() -> bool:
    """Warn, and give numba and later workers a temporary cache. Say whether even that could be made."""
    import numba

    warnings.warn(NO_NUMBA_CACHE, RuntimeWarning, stacklevel=2)
    try:
        os.environ["NUMBA_CACHE_DIR"] = _scratch().name
    except OSError:
        return False
    numba.config.reload_config()
    return True


def prepare_arviz() -> None:
    """Call this before importing ArviZ. Version 0.23 writes a date to the user's cache, and fails if it cannot."""
    setting = os.environ.get("XDG_CACHE_HOME")
    if os.name == "nt" or "arviz" in sys.modules or _can_write(Path(setting or _in_home(".cache")).absolute()):
        return
    spec = find_spec("arviz")
    if spec and spec.origin and not _can_write(Path(spec.origin).parent) and "NUMBA_CACHE_DIR" not in os.environ:
        stand_in_for_numba()  # ArviZ has compiled functions of its own
    os.environ["XDG_CACHE_HOME"] = _scratch().name
    try:
        with warnings.catch_warnings():
            ignore_arviz_notice()
            import_module("arviz")
    finally:  # downloads must not land in a folder that vanishes
        del os.environ["XDG_CACHE_HOME"]
        os.environ.update({} if setting is None else {"XDG_CACHE_HOME": setting})


def _pytensor_has_its_folder() -> bool:
    """Say whether the user has chosen PyTensor's folder, by its flags or in its files of settings."""
    names = os.environ.get("PYTENSORRC", str(_in_home(".pytensorrc"))).split(os.pathsep)
    files = [path for path in map(os.path.expanduser, names) if os.access(path, os.R_OK) and Path(path).is_file()]
    settings = [os.environ.get("PYTENSOR_FLAGS", ""), *(Path(path).read_text(errors="replace") for path in files)]
    return any("compiledir" in text for text in settings)


def prepare_pymc() -> None:
    """Call this before importing PyMC, which imports ArviZ and PyTensor."""
    prepare_arviz()
    folder = _in_home(".pytensor")
    if os.name == "nt" or "pytensor" in sys.modules or _can_write(folder) or _pytensor_has_its_folder():
        return
    warnings.warn(NO_PYTENSOR_CACHE.format(folder=folder), RuntimeWarning, stacklevel=2)
    flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={Path(_scratch().name, 'pytensor')}"]
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
