"""Saved fits: netCDF arrays and one JSON header. ``docs/command.md`` describes the format."""

import hashlib
import io
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from censar import __version__
from censar.common.arrays import Array
from censar.common.atomic import write_bytes
from censar.common.errors import InputError
from censar.inference.results import Maximum, Posterior
from censar.methods import BAYESIAN, METHODS
from censar.model import Model
from censar.models.network import Network
from censar.models.priors import Prior

FORMAT, VERSION = "censar-fit", 2
_SAMPLE = ("chain", "draw")
# The dimensions of each array, or of the arrays in each group, whose names are "group.member".
_DIMENSIONS = {
    "y": ("dyad",),
    "unknown": ("dyad",),
    "X": ("dyad", "term"),
    "column": ("dyad",),
    "theta": (*_SAMPLE, "parameter"),
    "covariance": ("parameter", "parameter_2"),
    "mcse": ("parameter",),
    "expected": ("dyad",),
    "path": ("iteration", "parameter"),
    "steps": ("iteration",),
    "gaps": ("chain", "kept_draw", "latent_dyad"),
    "kept": ("kept_draw",),
    "sample_stats": _SAMPLE,
    "diagnostics": ("diagnostic", "quantity"),
}
Saved = tuple[Model, str, int, dict[str, Any], Maximum | Posterior, tuple[str, ...]]


def _digest(header: dict[str, Any], arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).tobytes())
    return digest.hexdigest()


def _model_parts(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    network, columns = model._network, []
    arrays = {"y": network.y, "unknown": network.unknown, "X": network.X}
    for number, (name, column) in enumerate(model._columns.items()):
        levels = None
        if column.dtype.kind not in "biuf":
            categories = pd.Categorical(column)
            levels, column = categories.categories.tolist(), categories.codes
        arrays[f"column.{number}"] = np.asarray(column)
        columns.append({"name": name, "levels": levels, "categorical": model._columns[name].dtype == "category"})
    header = {
        "formula": model.formula,
        "network": {
            "countries": network.countries,
            "terms": network.terms,
            "threshold": network.threshold,
            "effects": network.effects,
            "transform": network.transform,
            "year": network.year,
        },
        "columns": columns,
        "threshold": model._given_threshold,
        "priors": {name: {"family": prior.family, **prior.parameters} for name, prior in model._chosen.items()},
        "hidden": model.hidden,
    }
    return header, arrays


def _grouped(group: str, members: dict[str, Array]) -> dict[str, Array]:
    return {f"{group}.{name}": member for name, member in members.items()}


def _members(group: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{group}.")}


def _maximum_parts(maximum: Maximum) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = {
        "theta": maximum.theta,
        "covariance": maximum.covariance,
        "mcse": maximum.mcse,
        "expected": maximum.expected,
        "path": maximum.path,
        **_grouped("steps", maximum.steps),
    }
    return {"loglik": maximum.loglik, "problems": maximum.problems}, arrays


def _posterior_parts(posterior: Posterior) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = {
        "theta": posterior.theta,
        "gaps": posterior.gaps,
        "kept": posterior.kept,
        **_grouped("sample_stats", posterior.sample_stats),
        **_grouped("hiding", posterior.hiding),
        "diagnostics": posterior.diagnostics,
    }
    return {"problems": posterior.problems}, arrays


def _maximum(header: dict[str, Any], arrays: dict[str, Array]) -> Maximum:
    return Maximum(
        theta=arrays["theta"],
        covariance=arrays["covariance"],
        mcse=arrays["mcse"],
        loglik=header["loglik"],
        expected=arrays["expected"],
        path=arrays["path"],
        steps=_members("steps", arrays),
        problems=tuple(header["problems"]),
    )


def _posterior(header: dict[str, Any], arrays: dict[str, Array]) -> Posterior:
    return Posterior(
        theta=arrays["theta"],
        gaps=arrays["gaps"],
        kept=arrays["kept"],
        sample_stats=_members("sample_stats", arrays),
        hiding=_members("hiding", arrays),
        diagnostics=arrays["diagnostics"],
        problems=tuple(header["problems"]),
    )


def fingerprint(model: Model, method: str, seed: int, options: dict[str, Any]) -> str:
    """Return a hash of the data and of every setting that decides a fit."""
    header, arrays = _model_parts(model)
    if method in BAYESIAN and model.prior_on != "intercept":  # the fingerprints of version 1 stay as they were
        header["prior_on"] = model.prior_on
    return _digest(header | {"method": method, "seed": seed, "options": options}, arrays)


def write(
    path: str | PathLike[str],
    model: Model,
    method: str,
    seed: int,
    options: dict[str, Any],
    result: Maximum | Posterior,
    notes: tuple[str, ...],
) -> None:
    """Save a fit atomically."""
    import xarray as xr

    header, arrays = _model_parts(model)
    header |= {"method": method, "seed": seed, "options": options, "notes": notes, "data_notes": model.notes}
    header["prior_on"] = model.prior_on
    header["result"], stored = _maximum_parts(result) if isinstance(result, Maximum) else _posterior_parts(result)
    arrays |= stored
    variables = {}
    for name, array in arrays.items():
        group = name.split(".")[0]
        dims = (*_SAMPLE, "exporter")[: array.ndim] if group == "hiding" else _DIMENSIONS[group][-array.ndim :]
        variables[name] = (dims, array)
    attrs = {"format": FORMAT, "format_version": VERSION, "censar_version": __version__}
    attrs |= {"header": json.dumps(header), "sha256": _digest(header, arrays)}
    # HDF5 handles a full disk badly, so it only ever writes to memory.
    buffer = io.BytesIO()
    xr.Dataset(variables, attrs=attrs).to_netcdf(buffer, engine="h5netcdf")
    write_bytes(Path(path), buffer.getvalue())


def _open(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    import xarray as xr

    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            raise InputError(f"{path} is not a fit saved by censar. Give a .nc file that Fit.save wrote.")
    with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort", decode_times=False) as data:
        if data.attrs.get("format") != FORMAT:
            raise InputError(f"{path} is a netCDF file, but not a fit saved by censar.")
        if data.attrs["format_version"] > VERSION:
            raise InputError(
                f"{path} has format version {data.attrs['format_version']}, from censar "
                f"{data.attrs.get('censar_version')}; this one reads up to version {VERSION}. Upgrade censar."
            )
        if data.nbytes > 2 * path.stat().st_size:
            raise ValueError("it declares more data than it holds")
        header, arrays = json.loads(data.attrs["header"]), {str(name): v.values for name, v in data.items()}
        if _digest(header, arrays) != data.attrs["sha256"]:
            raise ValueError("its checksum does not match")
    return header, arrays


def _rebuild(header: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    described = header["network"]
    network = Network(
        countries=tuple(described["countries"]),
        y=arrays["y"],
        unknown=arrays["unknown"],
        X=arrays["X"],
        terms=tuple(described["terms"]),
        threshold=described["threshold"],
        effects=tuple(described["effects"]),
        transform=described["transform"],
        year=described["year"],
    )
    if network.X.shape != (network.n * (network.n - 1), len(network.terms)) or header["method"] not in METHODS:
        raise ValueError("its header does not match its arrays")
    columns = pd.DataFrame(index=pd.RangeIndex(network.size))
    for number, column in enumerate(header["columns"]):
        values: Any = arrays[f"column.{number}"]
        if column["levels"] is not None:
            values = pd.Categorical.from_codes(values, column["levels"])
            values = values if column["categorical"] else np.asarray(values, dtype=object)
        columns[column["name"]] = values
    priors = {name: Prior(**prior) for name, prior in header["priors"].items()}
    model = Model.__new__(Model)._assemble(
        header["formula"],
        network,
        columns,
        tuple(header["data_notes"]),
        header["threshold"],
        priors,
        header["hidden"],
        header.get("prior_on", "intercept"),  # version 1 had no other
    )
    result = (_posterior if header["method"] in BAYESIAN else _maximum)(header["result"], arrays)
    if result.theta.shape[-1] != len(network.parameters):
        raise ValueError("its header does not match its arrays")
    return model, header["method"], header["seed"], header["options"], result, tuple(header["notes"])


def read(path: str | PathLike[str]) -> Saved:
    """Return the parts of a saved fit. The formula stays text."""
    try:
        return _rebuild(*_open(Path(path)))
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Restore it from a copy, or fit again.") from None
