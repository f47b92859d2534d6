"""`Results.about`: the settings, notes and versions that say how a set of fits was made."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from censar import __version__
from censar.data.panel import UNIT
from censar.model import Model
from censar.models.specification import Limit

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def describe(models: Sequence[Model], seed: int, methods: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Describe the fits of a model in one or more years. ``methods`` gives each method's options."""
    model = models[0]
    specification = model.specification
    rows = specification.flows.rows
    longest = max((each.effects for each in models), key=len)  # a year's rows may not allow every default effect
    return {
        "formula": model.formula,
        "family": model.family,
        "size": specification.formulas[1] if len(specification.formulas) > 1 else None,
        "effects": list(longest),
        "weights": {name: _weights(model, name) for name in model.effects if name not in rows.effects},
        "rows": rows.kind,
        "unit": model.origin.unit or UNIT if UNIT in rows.key_columns else None,
        "reported_by": model.origin.reported_by,
        "transform": specification.flows.transform,
        "threshold": _limit(specification.threshold),
        "upper": _limit(specification.upper),
        "priors": {name: repr(prior) for name, prior in specification.chosen_priors.items()},
        "prior_on": model.prior_on,
        "hidden": model.hidden,
        "notes": list(dict.fromkeys(note for each in models for note in each.notes)),
        "names": {},  # of countries, which only a panel knows
        "seed": seed,
        "methods": methods,
        "inputs": {file: digest for each in models for file, digest in each.origin.sources.items()},
        "versions": {
            "censar": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
    }


def _limit(limit: Limit) -> str | None:
    """Return a column's name, or a number as text, since JSON has no infinity."""
    return repr(limit) if isinstance(limit, float) else limit


def _weights(model: Model, name: str) -> dict[str, Any]:
    """Say how some weights were read, which a loaded fit does not know."""
    weights = model.origin.weights.get(name)
    if weights is None:
        return {"source": "the saved fit"}
    return {"source": weights.name, "over": weights.over, "standardise": weights.standardised}
