"""The file of one fit: netCDF arrays and one JSON header. ``docs/command.md`` describes the format.

Each version adds keys to the one before, and writes them only where a model differs from one that the earlier version
could hold. So an old file reads as a new one without those keys, and the fingerprint of its model stays what it was.
"""

import hashlib
import io
import json
from collections.abc import Iterable
from dataclasses import replace
from math import comb
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from censar import __version__
from censar.analysis.robust import robust
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import LEVELS, Level, Note, as_notes
from censar.common.writing import write_bytes
from censar.inference import methods
from censar.inference.fitted import Fitted
from censar.inference.maximum import Maximum
from censar.inference.posterior import Posterior
from censar.models.families.choice import families
from censar.models.families.contract import Covariates
from censar.models.flows import Flows
from censar.models.kinds import KINDS
from censar.models.padding import NO_PADDING
from censar.models.priors import Prior
from censar.models.rows import Rows
from censar.models.specification import Specification
from censar.models.structures.choice import structure_for

FORMAT = "censar-fit"
VERSION = 3
HDF_SIGNATURE = b"\x89HDF"

SAMPLE = ("chain", "draw")
# The dimensions of each array, or of the arrays in each group, whose names are "group.member".
DIMENSIONS = {
    **dict.fromkeys(("y", "unknown", "exporter", "importer", "threshold", "cap", "column", "expected"), ("dyad",)),
    "X": ("dyad", "term"),
    "size_X": ("dyad", "size_term"),
    "theta": (*SAMPLE, "parameter"),
    "covariance": ("parameter", "parameter_2"),
    "mcse": ("parameter",),
    "path": ("iteration", "parameter"),
    "steps": ("iteration",),
    "gaps": ("chain", "kept_draw", "latent_dyad"),
    "kept": ("kept_draw",),
    "sample_stats": SAMPLE,
    "diagnostics": ("diagnostic", "quantity"),
}
# The fields of each kind of result that are saved: as arrays, as groups of arrays, and in the header.
RESULT_FIELDS: dict[type, tuple[tuple[str, ...], ...]] = {
    Maximum: (("theta", "covariance", "mcse", "expected", "path"), ("steps",), ("loglik", "problems")),
    Posterior: (("theta", "distances", "kept", "diagnostics"), ("sample_stats", "hiding"), ("problems",)),
}
SAVED_AS = {"distances": "gaps"}  # where a field has another name in the file
# How a header names the kinds of row that versions 1 and 2 hold. Any other kind has its name under "rows".
EARLIER_KINDS: dict[str, dict[str, bool]] = {"directed": {}, "places": {"places": True}}
MISMATCH = "its header does not match its arrays"


class Contents(NamedTuple):
    """What goes into JSON, and the arrays by name."""

    header: dict[str, Any]
    arrays: dict[str, Array]


def _dimensions(name: str, array: Array) -> tuple[str, ...]:
    group, _, member = name.partition(".")
    if group == "hiding":
        return (*SAMPLE, "country")[: array.ndim]
    if group.startswith("link_"):
        return (f"link_{member}",)
    return DIMENSIONS[group][-array.ndim :]


def note_facts(notes: Iterable[str], level: Level) -> list[dict[str, Any]]:
    """Return what is saved beside the notes' sentences. ``level`` is that of a plain string."""
    return [{"kind": note.kind, "level": note.level, "subject": note.subject} for note in as_notes(notes, level)]


def saved_notes(sentences: list[str], facts: list[dict[str, Any]] | None, level: Level) -> tuple[Note, ...]:
    """Rebuild notes. An older file has no facts, and its notes get this ``level``."""
    if facts is None:
        return as_notes(sentences, level)
    if any(each["level"] not in LEVELS for each in facts):
        raise ValueError("a note has an unknown level")
    return tuple(
        Note(sentence, str(each["kind"]), each["level"], tuple(map(str, each["subject"])))
        for sentence, each in zip(sentences, facts, strict=True)
    )


def _column_contents(columns: pd.DataFrame) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    described = []
    arrays = {}
    for number, (name, column) in enumerate(columns.items()):
        categories = None if column.dtype.kind in "biuf" else pd.Categorical(column)
        levels = None if categories is None else categories.categories.tolist()
        arrays[f"column.{number}"] = np.asarray(column if categories is None else categories.codes)
        described.append({"name": name, "levels": levels, "categorical": column.dtype == "category"})
    return described, arrays


def _columns(contents: Contents) -> pd.DataFrame:
    columns = pd.DataFrame(index=pd.RangeIndex(len(contents.arrays["y"])))
    for number, column in enumerate(contents.header["columns"]):
        values: Any = contents.arrays[f"column.{number}"]
        if column["levels"] is not None:
            values = pd.Categorical.from_codes(values, column["levels"])
            values = values if column["categorical"] else np.asarray(values, dtype=object)
        columns[column["name"]] = values
    return columns


def _model_contents(specification: Specification) -> Contents:
    """Return a model's data and settings, except its notes and ``prior_on``, which only Bayesian fits use."""
    family = specification.family
    flows = family.flows
    weights = family.structure.user_weights
    columns, arrays = _column_contents(specification.columns)
    arrays |= {"y": flows.y, "unknown": flows.unknown, "X": family.covariates[0].X}
    header: dict[str, Any] = {
        "formula": specification.formulas[0],
        "network": {
            "countries": flows.rows.labels,
            "terms": family.covariates[0].terms,
            "threshold": float(flows.threshold[0]),
            "effects": [effect for effect in family.structure.effects if effect not in weights],
            "transform": flows.transform,
            "year": flows.year,
        },
        "columns": columns,
        "threshold": specification.threshold,
        "priors": {
            name: {"family": each.family, **each.parameters} for name, each in specification.chosen_priors.items()
        },
        "hidden": specification.hidden,
    }

    header |= EARLIER_KINDS.get(flows.rows.kind, {"rows": flows.rows.kind})
    if flows.rows.are_pairs and not flows.rows.are_complete:
        arrays["exporter"], arrays["importer"] = (end.astype(np.int32) for end in flows.rows.ends)
    if np.any(flows.threshold != flows.threshold[0]):
        arrays["threshold"] = flows.threshold
    if specification.upper is not None:
        header["upper"] = specification.upper
        arrays["cap"] = flows.cap
    if family.name != "tobit":
        header["family"] = family.name
    if len(family.covariates) > 1:
        header["size"] = {"formula": specification.formulas[1], "terms": family.covariates[1].terms}
        arrays["size_X"] = family.covariates[1].X
    if family.has_country_effects:
        header["sides"] = [each.sides for each in family.covariates]
    if family.equations[-1].is_padded:
        header["padded"] = True
    if weights:
        header["weights"] = list(weights)
    for number, W in enumerate(weights.values()):
        links = W.sorted_indices().tocoo()
        arrays[f"link_from.{number}"] = links.row.astype(np.int32)
        arrays[f"link_to.{number}"] = links.col.astype(np.int32)
        arrays[f"link_weight.{number}"] = links.data
    return Contents(header, arrays)


def _rows(contents: Contents) -> Rows:
    labels = tuple(contents.header["network"]["countries"])
    kind = KINDS[contents.header.get("rows", "places" if contents.header.get("places") else "directed")]
    if "exporter" not in contents.arrays:
        if len(contents.arrays["y"]) < comb(len(labels), len(kind.key_columns)):  # before so many rows are built
            raise ValueError(MISMATCH)
        return kind.complete(labels)
    ends = np.array([contents.arrays["exporter"], contents.arrays["importer"]], np.intp)
    cells = np.ravel_multi_index(tuple(ends), (len(labels), len(labels)))  # refuses a position outside the labels
    if np.any(np.diff(cells) <= 0):  # the compiled kernels rely on the order
        raise ValueError(MISMATCH)
    return kind(labels, *ends)


def _specification(contents: Contents) -> Specification:
    header, arrays = contents
    network = header["network"]
    rows = _rows(contents)
    flows = Flows(
        rows=rows,
        y=arrays["y"],
        unknown=arrays["unknown"],
        threshold=arrays.get("threshold", np.full(rows.size, network["threshold"])),
        cap=arrays.get("cap", np.full(rows.size, np.inf)),
        transform=network["transform"],
        year=network["year"],
    )
    formulas = [header["formula"]]
    covariates = [Covariates(arrays["X"], tuple(network["terms"]))]
    if "size" in header:
        formulas.append(header["size"]["formula"])
        covariates.append(Covariates(arrays["size_X"], tuple(header["size"]["terms"])))
    for number, sides in enumerate(header.get("sides", ())):
        if sides != [side for side in rows.sides if side in sides]:
            raise ValueError(MISMATCH)
        covariates[number] = covariates[number]._replace(sides=tuple(sides))
    if any(X.shape != (rows.size, len(terms)) for X, terms, _ in covariates):
        raise ValueError(MISMATCH)
    weights = {}
    for number, name in enumerate(header.get("weights", ())):
        cells = arrays[f"link_from.{number}"], arrays[f"link_to.{number}"]
        weights[name] = sparse.csr_array((arrays[f"link_weight.{number}"], cells), (rows.size, rows.size))
    structure = structure_for(rows, tuple(network["effects"]), weights)
    family = families()[header.get("family", "tobit")](flows, tuple(covariates), structure)
    if family.equations[-1].is_padded and not header.get("padded"):
        family = replace(family, fixed_padding=NO_PADDING)
    return Specification(
        formulas=tuple(formulas),
        family=family,
        columns=_columns(contents),
        notes=saved_notes(header["data_notes"], header.get("data_note_facts"), "information"),
        threshold=header["threshold"],
        upper=header.get("upper"),
        chosen_priors={name: Prior(**prior) for name, prior in header["priors"].items()},
        hidden=header["hidden"],
        prior_on=header.get("prior_on", "intercept"),
    )


def _contents(fitted: Fitted) -> Contents:
    header, arrays = _model_contents(fitted.specification)
    result = fitted.nonrobust.result
    single, groups, in_header = RESULT_FIELDS[type(result)]
    arrays |= {SAVED_AS.get(name, name): getattr(result, name) for name in single}
    arrays |= {f"{group}.{name}": member for group in groups for name, member in getattr(result, group).items()}
    header |= {
        "prior_on": fitted.specification.prior_on,
        "data_notes": fitted.specification.notes,
        "data_note_facts": note_facts(fitted.specification.notes, "information"),
        "method": fitted.method,
        "revision": fitted.revision,
        "seed": fitted.seed,
        "options": fitted.options,
        "notes": fitted.notes,
        "note_facts": note_facts(fitted.notes, "caution"),
        "result": {name: getattr(result, name) for name in in_header},
    }
    if fitted.is_robust:  # the robust errors follow from the model's, and from the seed
        header["robust"] = True
    return Contents(header, arrays)


def _fitted(contents: Contents) -> Fitted:
    header, arrays = contents
    specification = _specification(contents)
    if header["method"] not in methods.names():
        raise ValueError(f"censar has no method {header['method']!r}")
    kind = methods.estimator(header["method"]).CAPABILITIES.result
    single, groups, in_header = RESULT_FIELDS[kind]
    fields: dict[str, Any] = {name: arrays[SAVED_AS.get(name, name)] for name in single}
    for group in groups:
        fields[group] = {name.partition(".")[2]: each for name, each in arrays.items() if name.startswith(f"{group}.")}
    fields |= {name: header["result"][name] for name in in_header}
    fields["problems"] = tuple(fields["problems"])
    result = kind(**fields)
    if result.theta.shape[-1] != sum(len(equation.parameters) for equation in specification.family.equations):
        raise ValueError(MISMATCH)
    notes = saved_notes(header["notes"], header.get("note_facts"), "caution")
    fitted = Fitted(
        specification, header["method"], header["seed"], header["options"], result, notes, header.get("revision", 1)
    )
    return robust(fitted) if header.get("robust") else fitted


def _hash(contents: Contents) -> str:
    sha256 = hashlib.sha256(json.dumps(contents.header, sort_keys=True).encode())
    for name, array in sorted(contents.arrays.items()):
        sha256.update(f"{name}{array.shape}".encode())
        sha256.update(np.ascontiguousarray(array).tobytes())
    return sha256.hexdigest()


def fingerprint(specification: Specification, method: str, seed: int, options: dict[str, Any], revision: int) -> str:
    """Return a hash of the data and of every setting that decides a fit. Those of version 1 stay as they were."""
    header, arrays = _model_contents(specification)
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
    import h5netcdf

    contents = _contents(fitted)
    buffer = io.BytesIO()  # HDF5 handles a full disk badly, so it only ever writes to memory
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=VERSION, censar_version=__version__)
        file.attrs.update(header=json.dumps(contents.header), sha256=_hash(contents))
        for name, array in contents.arrays.items():
            sizes = dict(zip(_dimensions(name, array), array.shape, strict=True))
            file.dimensions.update({each: size for each, size in sizes.items() if each not in file.dimensions})
            variable = file.create_variable(name, tuple(sizes), np.int8 if array.dtype == bool else array.dtype, array)
            if array.dtype == bool:  # netCDF has no such type, and this is how xarray marks it
                variable.attrs["dtype"] = "bool"
    write_bytes(Path(path), buffer.getvalue())


def _open(path: Path) -> Contents:
    import h5py  # ten times as fast as h5netcdf, which looks up every dimension

    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    with path.open("rb") as start:
        if start.read(len(HDF_SIGNATURE)) != HDF_SIGNATURE:
            raise InputError(f"{path} is not a fit saved by censar. Give a .nc file that Fit.save wrote.")
    with h5py.File(path) as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path} is a netCDF file, but not a fit saved by censar.")
        if (version := np.asarray(file.attrs["format_version"]).item()) > VERSION:
            raise InputError(
                f"{path} has format version {version}, from censar {file.attrs.get('censar_version')}; this one reads "
                f"up to version {VERSION}. Upgrade censar."
            )
        variables = {name: each for name, each in file.items() if not each.is_scale}
        if sum(each.nbytes for each in variables.values()) > 2 * path.stat().st_size:
            raise ValueError("it declares more data than it holds")
        arrays = {name: np.asarray(each[()], each.attrs.get("dtype")) for name, each in variables.items()}
        contents = Contents(json.loads(file.attrs["header"]), arrays)
        if _hash(contents) != file.attrs["sha256"]:
            raise ValueError("its checksum does not match")
    return contents


def read(path: str | PathLike[str]) -> Fitted:
    """Return a saved fit. The formula stays text."""
    try:
        return _fitted(_open(Path(path)))
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Restore it from a copy, or fit again.") from None
