"""Every use that censar makes of other libraries' internals. They serve only the speed of NUTS.

``pyproject.toml`` bounds PyMC, PyTensor, numba and nutpie at the newest versions on which this file is tested. If
an internal is gone all the same, `InternalGone` is raised, and NUTS falls back on ``pm.sample``.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from censar.common.arrays import Array
from censar.common.phrases import one_line


class InternalGone(Exception):
    """The installed version of a library lacks an internal, or has changed it."""


@contextmanager
def _relying_on(internal: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise InternalGone(f"{internal}: {one_line(error)}") from error


@contextmanager
def exact_arithmetic() -> Iterator[None]:
    """Have PyTensor build and compile in double precision and without fastmath, whatever its settings.

    With fastmath, new code and cached code round differently, and a seed would not fix the draws.
    """
    import pytensor

    if not hasattr(pytensor.config, "numba__fastmath"):
        raise InternalGone("PyTensor has no setting numba__fastmath")
    with pytensor.config.change_flags(floatX="float64", numba__fastmath=False):
        yield


class NumbaFunction:
    """The numba function inside a PyTensor function. Threads can share it, and it checks no input."""

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        import pytensor

        self.compiled_types: set[tuple[Any, ...]] = set()
        with _relying_on("the numba function inside a PyTensor function"):
            mode = pytensor.compile.get_mode("NUMBA").including("local_remove_all_assert")
            self.run = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn
            self.run.targetoptions["nogil"] = True  # lets chains share the cores

    def is_compiled_for(self, arguments: Sequence[Array]) -> bool:
        """Say whether this process has machine code for arguments of these types."""
        return _types(arguments) in self.compiled_types

    def compile_for(self, arguments: Sequence[Array]) -> None:
        """Make the machine code, or read it from numba's cache. Only a call gives numba the types of later calls."""
        with _relying_on("calling the numba function inside a PyTensor function"):
            self.run(*arguments)
        self.compiled_types.add(_types(arguments))


def _types(arguments: Sequence[Array]) -> tuple[Any, ...]:
    import numba

    return tuple(map(numba.typeof, arguments))


def run_nutpie(
    log_density: Callable[[Array], tuple[float, Array]],
    record: Callable[[int, Array], None],
    start: Callable[[], Array],
    dimension: int,
    *,
    draws: int,
    tune: int,
    **settings: Any,
) -> Any:
    """Run one chain of nutpie on a Python function, and return its ``sample_stats``.

    ``record`` gets each draw's number, counted from the start of tuning, and its coordinates. So the draws bypass
    nutpie's trace, which would hold the latent values of all of them.
    """
    import nutpie

    recorded = 0

    def expand(raw: Array) -> dict[str, Array]:
        nonlocal recorded
        number = recorded
        recorded += 1
        if number == 0:
            # Python builds a state for nutpie's thread at each call, with two system calls, unless one is held.
            # That costs a few kilobytes a chain, which last until the process ends.
            ctypes.pythonapi.PyGILState_Ensure()
        record(number, raw)
        return {"number": np.array([number], float)}

    with _relying_on("nutpie's from_pyfunc"):
        from nutpie.compiled_pyfunc import from_pyfunc

        model = from_pyfunc(
            ndim=dimension,
            make_logp_fn=lambda: log_density,
            make_expand_fn=lambda *_: expand,
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(1,)],
            expanded_names=["number"],
            make_initial_point_fn=lambda _: start(),
        )
    trace = nutpie.sample(
        model, draws=draws, tune=tune, chains=1, cores=1, save_warmup=False, progress_bar=False, **settings
    )
    if not np.array_equal(trace["posterior"]["number"].values.ravel(), tune + np.arange(draws)):
        raise InternalGone("nutpie no longer expands each draw once and in order")
    return trace["sample_stats"]
