"""A run folder: its record, its saved fits, its copy of the evidence, and the files made from them."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arguments import argument
from censar.common.display import CAUTION, FlagTable
from censar.common.errors import InputError
from censar.common.writing import UNFINISHED, write_bytes
from censar.fit import Fit
from censar.forensics.evidence import Evidence
from censar.model import load
from censar.runs import fit_file, record
from censar.runs.csv_file import write_csv
from censar.runs.evidence import from_json, to_json
from censar.runs.record import RunRecord, fit_name
from censar.runs.results import Key, Results, tables_of
from censar.runs.tables import TableSettings

RECORD = "run.json"
EVIDENCE = "evidence.json"
PAGE = "report.html"
NOT_SAVED = "it was not saved; run the fit again to resume"

# Beside its tables, the files that a run can make again, and so may remove once they are outdated.
_REMOVABLE = re.compile(rf"{re.escape(PAGE)}|{re.escape(EVIDENCE)}|figures/\w+\.(png|pdf)")


class SavedFits(Mapping[Key, Fit]):
    """The fits of a folder, each read when it is asked for."""

    def __init__(self, folder: Path, fingerprints: dict[Key, str]) -> None:
        self._folder = folder
        self._fingerprints = fingerprints

    def __getitem__(self, key: Key) -> Fit:
        wanted = self._fingerprints[key]
        path = self._folder / fit_name(key)
        fit = load(path)
        if fit_file.fingerprint_of(fit.fitted) != wanted:
            raise InputError(f"{path} comes from other data or settings than this run's. Run the fit again.")
        return fit

    def __contains__(self, key: object) -> bool:
        return key in self._fingerprints

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fingerprints)

    def __len__(self) -> int:
        return len(self._fingerprints)


class Folder:
    """Reads and writes a run folder. It replaces or removes only files that its record lists as censar's.

    To write, make it inside `locked`, so that no other run changes the record after it is read.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder.")
        self.record = record.read(self.path / RECORD) if (self.path / RECORD).exists() else RunRecord()
        self._written: set[str] = set()
        self._table_files: set[str] = set()  # of every table, whether or not it applies

    def _save_record(self) -> None:
        record.write(self.path / RECORD, self.record)

    def _claim(self, names: Iterable[str]) -> None:
        """List ``names`` as censar's before they are written, unless someone else's file has such a name."""
        new = set(names) - self.record.files
        if taken := sorted(name for name in new if (self.path / name).exists()):
            raise InputError(
                f"{self.path} already holds {', '.join(taken)}, which this run did not write and would overwrite. "
                f"Move that away, or choose another folder for {argument('out')}."
            )
        self.record.files |= new

    def reserve(self, keys: Iterable[Key], settings: TableSettings) -> None:
        """Make sure that no one else's file is in the way of a run. Nothing is written yet."""
        self._claim([*map(fit_name, keys), *(f"{table.name}.csv" for table in settings.tables), PAGE])
        self._claim([EVIDENCE] if settings.evidence else [])

    def set_aside_other_priors(self, keys: Iterable[Key], prior_on: str) -> dict[str, str]:
        """Move the fits of ``keys`` that have another ``prior_on`` out of the way, and bring back those with this one.

        Return the new name and the ``prior_on`` of each fit that now has to be made again.
        """
        moves: dict[str, str] = {}
        displaced = {}
        for key in keys:
            name = fit_name(key)
            saved_prior = self._prior_of(name)
            if saved_prior == prior_on:
                continue
            if saved_prior:
                moves[name] = _aside_name(key, saved_prior)
            returning = _aside_name(key, prior_on)
            if returning in self.record.files and (self.path / returning).exists():
                moves[returning] = name
            elif saved_prior:
                displaced[moves[name]] = saved_prior
        if moves:
            self._claim(moves.values())
            self.record.finished = False
            self._save_record()
        for source, target in moves.items():
            (self.path / source).replace(self.path / target)
        return displaced

    def _prior_of(self, name: str) -> str | None:
        try:
            return load(self.path / name).model.prior_on
        except InputError:
            return None

    def begin(
        self, about: dict[str, Any], fingerprints: dict[Key, str], failed: dict[Key, str], evidence: Evidence | None
    ) -> None:
        """Record a run before any of it is computed, so that it can resume."""
        (self.path / "fits").mkdir(parents=True, exist_ok=True)
        for subfolder in ("", "fits/", "figures/"):
            for leftover in self.path.glob(f"{subfolder}.*{UNFINISHED}"):
                leftover.unlink()
        self.record = RunRecord(fingerprints=fingerprints, failed=failed, files=self.record.files)
        self.keep_settings(about, evidence)

    def keep_settings(self, about: dict[str, Any], evidence: Evidence | None) -> None:
        """Save the settings and the second source, from which the tables can be made again."""
        self._claim([EVIDENCE] if evidence else [])
        content = to_json(evidence) if evidence else None
        self.record.about = about
        self.record.evidence_sha256 = hashlib.sha256(content).hexdigest() if content else None
        self._save_record()
        if content:
            write_bytes(self.path / EVIDENCE, content)

    def evidence(self) -> Evidence | None:
        """Return the second source that the folder keeps, if any."""
        if self.record.evidence_sha256 is None:
            return None
        path = self.path / EVIDENCE
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != self.record.evidence_sha256:
            raise InputError(
                f"{path} is missing or altered. Run the fit again, which reuses the saved fits, or give the second "
                f"source as a file in {argument('evidence')}."
            )
        return from_json(content)

    def save(self, fit: Fit) -> None:
        fit.save(self.path / fit_name((fit.model.year, fit.method)))

    def fits(self, keys: Iterable[Key]) -> SavedFits:
        return SavedFits(self.path, {key: self.record.fingerprints[key] for key in keys})

    def reusable(self, key: Key) -> Fit | None:
        """Return the saved fit if it is whole and of exactly this run's data and settings."""
        try:
            return self.fits([key])[key]
        except InputError:
            return None

    def check_has_record(self) -> None:
        if not self.record.fingerprints:
            raise InputError(f"{self.path} has no {RECORD}. Give a folder that 'censar fit' wrote.")

    def present(self) -> list[Key]:
        """Return those of the run's fits that the folder holds."""
        self.check_has_record()
        if present := list(filter(self._holds, self.record.fingerprints)):
            return present
        raise InputError(f"{self.path} holds no finished fit. Run the fit again to resume.")

    def _holds(self, key: Key) -> bool:
        if self.record.finished and key not in self.record.failed:
            return (self.path / fit_name(key)).exists()  # a damaged file is an error, raised when it is read
        return self.reusable(key) is not None  # the file may be an earlier run's, or only its tables may have failed

    def reasons(self) -> dict[Key, str]:
        """Return each of the run's fits with the reason to give if the folder lacks it."""
        return dict.fromkeys(self.record.fingerprints, NOT_SAVED) | self.record.failed

    def write_tables(self, results: Results) -> None:
        """Write each table that applies as a CSV file."""
        tables = {f"{name}.csv": table for name, table in tables_of(results).items()}
        self._table_files = set(tables)
        tables = {name: table for name, table in tables.items() if len(table.columns)}
        tables.setdefault("crosscheck.csv", pd.DataFrame(columns=["year", "term", "verdict"]))
        self._claim(tables)
        self.record.failed = _failures(results.status)
        self._save_record()
        for name, table in tables.items():
            write_csv(self.path / name, _with_caution(table))
        self._written |= set(tables)

    def write_report(self, files: Mapping[str, bytes]) -> None:
        """Write the page and the figures, which are given by their paths within the folder."""
        self._claim(files)
        self._save_record()
        (self.path / "figures").mkdir(exist_ok=True)
        for name, content in files.items():
            write_bytes(self.path / name, content)
        self._written |= set(files)

    def finish(self, undrawn: Mapping[str, str]) -> None:
        """Remove what an earlier run wrote and this one did not, and record the end."""
        current = self._written | ({EVIDENCE} if self.record.evidence_sha256 else set())
        removable = {name for name in self.record.files if name in self._table_files or _REMOVABLE.fullmatch(name)}
        outdated = removable - current
        for name in outdated:
            (self.path / name).unlink(missing_ok=True)
        self.record.files -= outdated
        self.record.undrawn = dict(undrawn)
        self.record.finished = True
        self._save_record()


def _aside_name(key: Key, prior_on: str) -> str:
    return f"{fit_name(key).removesuffix('.nc')}.prior-on-{prior_on}.nc"


def _failures(status: pd.DataFrame) -> dict[Key, str]:
    failed = status.loc[status["failed"], ["year", "method", "problems"]]
    return {(None if pd.isna(year) else int(year), method): reason for year, method, reason in failed.to_numpy()}


def _with_caution(table: pd.DataFrame) -> pd.DataFrame:
    """Put the caution beside each row that names a surprise, since a CSV file has no other place for it."""
    if not isinstance(table, FlagTable):
        return table
    flagged = table["flag"] != "none" if "flag" in table else table.get("flagged", True)
    return table.assign(note=np.where(np.broadcast_to(flagged, len(table)), CAUTION, ""))
