"""`Results.about`: the settings, notes and versions that say how a set of fits was made."""

import platform
from importlib.metadata import version
from typing import Any

from censar import __version__
from censar.model import Model

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def describe(model: Model, seed: int, methods: dict[str, dict[str, Any]], inputs: dict[str, str]) -> dict[str, Any]:
    """Describe the fits of a model. ``methods`` gives each method's options, and ``inputs`` each file's SHA-256."""
    return {
        "formula": model.formula,
        "effects": list(model.effects),
        "transform": model._network.transform,
        "threshold": None if model._given_threshold is None else repr(model._given_threshold),
        "priors": {name: repr(prior) for name, prior in model._chosen.items()},
        "prior_on": model.prior_on,
        "hidden": model.hidden,
        "notes": list(model.notes),
        "names": {},  # of countries, which only a panel knows
        "seed": seed,
        "methods": methods,
        "inputs": inputs,
        "versions": {
            "censar": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
    }
