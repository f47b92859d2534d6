"""Saved fits: netCDF arrays and one JSON header. `fit_schema` says what they hold."""

import hashlib
import io
import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from censar import __version__
from censar.common.errors import InputError
from censar.common.writing import write_bytes
from censar.inference import methods
from censar.inference.fitted import Fitted
from censar.models.specification import Specification
from censar.runs import fit_schema
from censar.runs.fit_schema import Contents

FORMAT = "censar-fit"
VERSION = 3


def _hash(contents: Contents) -> str:
    sha256 = hashlib.sha256(json.dumps(contents.header, sort_keys=True).encode())
    for name, array in sorted(contents.arrays.items()):
        sha256.update(f"{name}{array.shape}".encode())
        sha256.update(np.ascontiguousarray(array).tobytes())
    return sha256.hexdigest()


def fingerprint(specification: Specification, method: str, seed: int, options: dict[str, Any], revision: int) -> str:
    """Return a hash of the data and of every setting that decides a fit. Those of version 1 stay as they were."""
    header, arrays = fit_schema.model_contents(specification)
    header |= {"method": method, "seed": seed, "options": options}
    if methods.is_bayesian(method) and specification.prior_on != "intercept":
        header["prior_on"] = specification.prior_on
    if revision > 1:
        header["revision"] = revision
    return _hash(Contents(header, arrays))


def fingerprint_of(fitted: Fitted) -> str:
    return fingerprint(fitted.specification, fitted.method, fitted.seed, fitted.options, fitted.revision)


def write(path: str | PathLike[str], fitted: Fitted) -> None:
    """Save a fit atomically."""
    import xarray as xr

    contents = fit_schema.contents_of(fitted)
    variables = {name: (fit_schema.dimensions(name, array), array) for name, array in contents.arrays.items()}
    attrs = {"format": FORMAT, "format_version": VERSION, "censar_version": __version__}
    attrs |= {"header": json.dumps(contents.header), "sha256": _hash(contents)}
    # HDF5 handles a full disk badly, so it only ever writes to memory.
    buffer = io.BytesIO()
    xr.Dataset(variables, attrs=attrs).to_netcdf(buffer, engine="h5netcdf")
    write_bytes(Path(path), buffer.getvalue())


def _open(path: Path) -> Contents:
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
        contents = Contents(json.loads(data.attrs["header"]), {str(name): each.values for name, each in data.items()})
        if _hash(contents) != data.attrs["sha256"]:
            raise ValueError("its checksum does not match")
    return contents


def read(path: str | PathLike[str]) -> Fitted:
    """Return a saved fit. The formula stays text."""
    try:
        return fit_schema.fitted_of(_open(Path(path)))
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Restore it from a copy, or fit again.") from None
