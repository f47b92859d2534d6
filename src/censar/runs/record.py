"""How a set of fits was made: `Results.about`, and ``run.json``, which keeps it with the state of a run's folder."""

import json
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from censar import __version__
from censar.common.errors import InputError, check_choice
from censar.common.writing import write_bytes
from censar.data.panel import UNIT
from censar.forensics.two_reports import USUAL_SIDE
from censar.inference import methods
from censar.model import Model
from censar.models.kinds import KINDS
from censar.runs.fit_file import note_facts, saved_notes
from censar.runs.results import Key

FORMAT = "censar-run"
VERSION = 2
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")

# The keys under "about", with the JSON types that each may have.
ABOUT: dict[str, Any] = {
    "formula": str,
    "family": str,
    "size": str | None,
    "effects": list,
    "weights": dict,
    "rows": str,
    "unit": str | None,
    "transform": str,
    "threshold": str | None,
    "upper": str | None,
    "priors": dict,
    "prior_on": str,
    "hidden": bool | str,
    "level": float,
    "fdr": float,
    "evidence": str | None,
    "robust": bool,
    "reported_by": str,
    "notes": list,
    "names": dict,
    "seed": int,
    "methods": dict,
    "inputs": dict,
    "versions": dict,
}


@dataclass
class RunRecord:
    """What a folder's latest run was asked to do, and how far it came."""

    about: dict[str, Any] = field(default_factory=dict)
    fingerprints: dict[Key, str] = field(default_factory=dict)  # empty text for a fit that the data rule out
    failed: dict[Key, str] = field(default_factory=dict)  # with the reason
    undrawn: dict[str, str] = field(default_factory=dict)  # figures that failed, with the reason
    evidence_sha256: str | None = None
    files: set[str] = field(default_factory=set)  # those that censar wrote, in this run or an earlier one
    finished: bool = False


def describe(models: Sequence[Model], seed: int, options: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Describe the fits of a model in one or more years. ``options`` are by method."""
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
        "methods": options,
        "inputs": {file: digest for each in models for file, digest in each.origin.sources.items()},
        "versions": {
            "censar": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
    }


def _limit(limit: float | str | None) -> str | None:
    """Return a column's name, or a number as text, since JSON has no infinity."""
    return repr(limit) if isinstance(limit, float) else limit


def _weights(model: Model, name: str) -> dict[str, Any]:
    """Say how some weights were read, which a loaded fit does not know."""
    weights = model.origin.weights.get(name)
    if weights is None:
        return {"source": "the saved fit"}
    return {"source": weights.name, "over": weights.over, "standardise": weights.standardised}


def fit_name(key: Key) -> str:
    """Return a fit's path within the folder."""
    year, method = key
    return f"fits/{'network' if year is None else year}-{method}.nc"


def write(path: Path, record: RunRecord) -> None:
    fits = [
        {"year": year, "method": method, "fingerprint": fingerprint}
        for (year, method), fingerprint in record.fingerprints.items()
    ]
    saved = {
        "format": FORMAT,
        "format_version": VERSION,
        "about": {name: record.about[name] for name in ABOUT},
        "note_facts": note_facts(record.about["notes"], "information"),
        "fits": fits,
        "failed": {fit_name(key): reason for key, reason in record.failed.items()},
        "undrawn": record.undrawn,
        "evidence_sha256": record.evidence_sha256,
        "files": sorted(record.files),
        "finished": record.finished,
    }
    write_bytes(path, json.dumps(saved, indent=1).encode() + b"\n")


def read(path: Path) -> RunRecord:
    """Read a record of this version or an earlier one."""
    try:
        saved = json.loads(path.read_bytes())
        number = int(saved["format_version"]) if saved["format"] == FORMAT else 0
    except (ValueError, KeyError, TypeError):
        number = 0
    if number < 1:
        raise InputError(f"{path} is damaged or not censar's. Move it away, or choose another folder.")
    if number > VERSION:
        raise InputError(f"{path} has format version {number}; this censar reads up to {VERSION}. Upgrade censar.")
    try:
        return _record(saved | _lacking_in_version_1(saved) if number == 1 else saved)
    except KeyError as error:
        fault = f"{error} is missing"
    except (ValueError, TypeError) as error:
        fault = str(error).rstrip(".")
    raise InputError(f"{path} is damaged: {fault}. Restore it, or choose another folder.")


def _lacking_in_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had only the Tobit, with its default prior on the intercept, and no second source or names."""
    about: dict[str, Any] = {"family": "tobit", "prior_on": "intercept", "weights": {}, "names": {}}
    about |= dict.fromkeys(["size", "unit", "upper", "evidence"])
    return {"about": saved["about"] | about, "undrawn": {}, "evidence_sha256": None}


def _record(saved: dict[str, Any]) -> RunRecord:
    # The first releases of version 2 wrote no kind of row, reporting side, choice of errors or facts of notes.
    rows = "directed" if saved["about"]["unit"] is None else "places"
    written = {"rows": rows, "reported_by": USUAL_SIDE, "robust": False} | saved["about"]
    about = {name: written[name] for name in ABOUT}
    for name, kind in ABOUT.items():
        if not isinstance(about[name], kind):
            raise TypeError(f"{name!r} cannot be {about[name]!r}")
    check_choice("the kind of row", about["rows"], KINDS)
    about["notes"] = list(saved_notes(about["notes"], saved.get("note_facts"), "information"))
    fingerprints = {_key(fit): str(fit["fingerprint"]) for fit in saved["fits"]}
    reasons = saved["failed"]
    return RunRecord(
        about=about,
        fingerprints=fingerprints,
        failed={key: str(reasons[fit_name(key)]) for key in fingerprints if fit_name(key) in reasons},
        undrawn=dict(saved["undrawn"]),
        evidence_sha256=saved["evidence_sha256"],
        files=set(map(str, saved["files"])),
        finished=bool(saved["finished"]),
    )


def _key(fit: dict[str, Any]) -> Key:
    check_choice("a method", fit["method"], methods.names())  # the key becomes a file's name
    year = None if fit["year"] is None else int(fit["year"])
    return year, fit["method"]
