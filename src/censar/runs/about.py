"""`Results.about`: the settings, notes and versions that say how a set of fits was made."""

import platform
from importlib.metadata import version
from typing import Any

from censar import __version__
from censar.model import Model

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def describe(model: Model, seed: int, methods: dict[str, dict[str, Any]], inputs: dict[str, str]) -> dict[str, Any]:
    """Describe the fits of a model. ``methods`` gives each method's options, and ``inputs`` each file's SHA-256."""
    specification = model.specification
    return {
        "formula": model.formula,
        "effects": list(model.effects),
        "transform": specification.flows.transform,
        "threshold": None if specification.threshold is None else repr(specification.threshold),
        "priors": {name: repr(prior) for name, prior in specification.chosen_priors.items()},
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
