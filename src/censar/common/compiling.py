"""Compiling kernels with numba, and keeping the machine code on disk where that is possible."""

import hashlib
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import Cache
from numba.experimental import structref
from numba.extending import intrinsic, overload

from censar.common.caches import use_temporary_numba_cache

KERNEL_PACKAGES = ("censar.models", "censar.inference")


@cache
def _warn_of_cache(cause: str) -> None:
    warnings.warn(
        f"Compiled code cannot be kept on disk ({cause}), so it is compiled again in every session. Make room, or "
        "name other folders by NUMBA_CACHE_DIR and PYTENSOR_FLAGS=base_compiledir=FOLDER.",
        RuntimeWarning,
        stacklevel=1,
    )


def _forgiving(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a full disk or a damaged file count as a miss of numba's cache, which PyTensor and ArviZ use too."""

    def call(store: Cache, *arguments: Any) -> Any:
        try:
            return method(store, *arguments)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            with suppress(OSError):
                store.flush()  # the index is written first, and may now point to an older version's code
            if isinstance(error, OSError):
                _warn_of_cache(error.strerror)
            return None

    return call


Cache.load_overload = _forgiving(Cache.load_overload)
Cache.save_overload = _forgiving(Cache.save_overload)


@cache
def _kernel_hash() -> str:
    """Return a hash of the files named ``*_kernel.py``, which hold all compiled code that another file calls."""
    folders = [Path(import_module(package).__path__[0]) for package in KERNEL_PACKAGES]
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*_kernel.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function when it is first called. It may read constants of its own file and of kernel files only.

    There is no fastmath. With it, new and cached code round differently, and a seed would not fix the draws.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    # numba watches only a function's own file, but names the cached code after the function.
    function.__qualname__ = f"{function.__name__}_{_kernel_hash()}"
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, cache=use_temporary_numba_cache(), **options)


def internal(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It compiles sooner, and a call from Python would crash."""
    return compiled(function, no_cpython_wrapper=True)


def brief(function: Callable[..., Any]) -> Any:
    """Compile a function that ends so soon that handing Python's lock to another thread would only cost time."""
    return compiled(function, nogil=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of its callers."""
    return compiled(function, inline="always")


def dispatched(declaration: Callable[..., Any]) -> Any:
    """Make a method of named tuples for compiled code, which numba lacks.

    A call goes to the function of the same name in the module that defines its first argument's class. The choice is
    made while compiling, so it costs nothing in a loop.
    """

    @overload(declaration, strict=False, jit_options={"error_model": "numpy"})
    def choose(record: Any, *arguments: Any) -> Any:
        return getattr(import_module(record.instance_class.__module__), declaration.__name__).py_func

    return declaration


@structref.register
class BoxType(numba.types.StructRef):
    """numba's type of a `Box`."""


class Box(structref.StructRefProxy):
    """A named tuple as compiled code holds it by reference. Only compiled code can read its fields."""


structref.define_boxing(BoxType, Box)


@intrinsic
def _by_reference(typing_context: Any, record: Any) -> Any:
    box_type = BoxType(list(zip(record.fields, record.types, strict=True)))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        box = context.compile_internal(builder, lambda: structref.new(box_type), box_type(), [])
        for position, (name, kind) in enumerate(box_type.field_dict.items()):
            set_field = context.get_setattr(name, numba.types.none(box_type, kind))
            set_field(builder, [box, builder.extract_value(arguments[0], position)])
        return box

    return box_type(record), generate


@brief
def boxed(record: Any) -> Any:
    """Return a named tuple as a `Box`.

    numba passes a tuple by copying every field of every array in it. For a large one that slows each call from Python,
    and the compiler. Reading a box's field costs a little, so do that outside a long loop.
    """
    return _by_reference(record)
