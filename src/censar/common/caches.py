"""Temporary caches for numba, PyTensor and ArviZ, which refuse to work if theirs is read-only or full.

A read-only install with no writable home is usual in a container or on a cluster. matplotlib makes its own.
"""

import os
import re
import sys
import tempfile
import warnings
from contextlib import suppress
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
MIN_FREE_BYTES = 1_000_000  # a folder that cannot take so much counts as full
PYTENSOR_FOLDER = re.compile(r"""(?:^|,)\s*(?:base_)?compiledir\s*[=:]\s*["']?([^,"'\n]+)""", re.MULTILINE)


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    """Return a private folder that is removed when Python exits."""
    return tempfile.TemporaryDirectory(prefix="censar-", ignore_cleanup_errors=True)


def _can_write(folder: Path) -> bool:
    """Say whether a folder is writable and has room, or could be made so. Only writing shows a quota."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    try:
        with tempfile.TemporaryFile(dir=existing) as trial:
            trial.write(bytes(MIN_FREE_BYTES))
    except OSError:
        return False
    return True


def _needs_temporary_cache(folder: Path) -> bool:
    """Say whether a temporary folder would do better. If both are full, the old cache may still serve."""
    try:
        return os.name != "nt" and not _can_write(folder) and _can_write(Path(_scratch().name))
    except OSError:
        return False


def _absolute(name: str) -> Path:
    return Path(os.path.expanduser(name)).absolute()  # noqa: PTH111  (Path's method raises for a nameless user)


@cache
def use_temporary_numba_cache() -> bool:
    """Warn, and give numba and later workers a temporary cache. Say whether even that could be made."""
    import numba

    warnings.warn(NO_NUMBA_CACHE, RuntimeWarning, stacklevel=2)
    try:
        os.environ["NUMBA_CACHE_DIR"] = _scratch().name
    except OSError:
        return False
    numba.config.reload_config()
    return True


def _import_arviz() -> None:
    with warnings.catch_warnings():
        ignore_arviz_notice()
        import_module("arviz")


def prepare_arviz() -> None:
    """Import ArviZ. Version 0.23 writes a date to the user's cache, and fails if it cannot, or two do so at once."""
    if "arviz" in sys.modules:
        return
    setting = os.environ.get("XDG_CACHE_HOME")
    if not _needs_temporary_cache(_absolute(setting or "~/.cache")):
        with suppress(OSError):
            return _import_arviz()
    spec = find_spec("arviz")
    if spec and spec.origin and not _can_write(Path(spec.origin).parent) and "NUMBA_CACHE_DIR" not in os.environ:
        use_temporary_numba_cache()  # ArviZ has compiled functions of its own
    os.environ["XDG_CACHE_HOME"] = _scratch().name
    try:
        _import_arviz()
    finally:  # downloads must not land in a folder that vanishes
        del os.environ["XDG_CACHE_HOME"]
        os.environ.update({} if setting is None else {"XDG_CACHE_HOME": setting})


def _pytensor_folder() -> Path:
    """Return the folder that the user has chosen, by PyTensor's flags or in its files of settings, or the default."""
    names = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    files = [path for path in map(os.path.expanduser, names) if os.access(path, os.R_OK) and Path(path).is_file()]
    settings = [*(Path(path).read_text(errors="replace") for path in files), os.environ.get("PYTENSOR_FLAGS", "")]
    chosen = PYTENSOR_FOLDER.findall("\n".join(settings))
    return _absolute(chosen[-1].strip() if chosen else "~/.pytensor")


def prepare_pymc() -> None:
    """Call this before importing PyMC, which imports ArviZ and PyTensor."""
    prepare_arviz()
    if "pytensor" in sys.modules or not _needs_temporary_cache(folder := _pytensor_folder()):
        return
    warnings.warn(NO_PYTENSOR_CACHE.format(folder=folder), RuntimeWarning, stacklevel=2)
    scratch = Path(_scratch().name, "pytensor")
    flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={scratch}", f"compiledir={scratch}"]
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
