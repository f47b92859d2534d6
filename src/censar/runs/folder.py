"""A run folder: its record ``run.json``, its saved fits, and the tables and report made from them."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from censar.common.atomic import UNFINISHED, write_bytes
from censar.common.caution import CAUTION, FlagTable
from censar.common.errors import InputError, check_choice
from censar.fit import Fit, load
from censar.methods import METHODS
from censar.runs import fit_file as storage
from censar.runs.csv_file import write_csv
from censar.runs.results import TABLES, Key, Results

FORMAT, VERSION = "censar-run", 1
_OUTPUT = re.compile(rf"({'|'.join(TABLES)})\.csv|report\.html|figures/\w+\.(png|pdf)")


def fit_name(key: Key) -> str:
    return f"fits/{'network' if key[0] is None else int(key[0])}-{key[1]}.nc"


def fingerprint(fit: Fit) -> str:
    return storage.fingerprint(fit.model, fit.method, fit.seed, fit.options)


class SavedFits(Mapping[Key, Fit]):
    """The fits of a folder, each read when it is asked for."""

    def __init__(self, folder: "Folder", fingerprints: dict[Key, str]) -> None:
        self._folder, self._fingerprints = folder, fingerprints

    def __getitem__(self, key: Key) -> Fit:
        wanted, path = self._fingerprints[key], self._folder.path / fit_name(key)
        if fingerprint(fit := load(path)) != wanted:
            raise InputError(f"{path} comes from other data or settings than this run's. Run the fit again.")
        return fit

    def __iter__(self) -> Iterator[Key]:
        return iter(self._fingerprints)

    def __len__(self) -> int:
        return len(self._fingerprints)


class Folder:
    """Reads and writes a run folder. It replaces or removes only files that its record lists as censar's."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path, self.record = Path(path), dict[str, Any]()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder.")
        if (file := self.path / "run.json").exists():
            try:
                self.record = json.loads(file.read_bytes())
                ours, version = self.record["format"] == FORMAT, int(self.record["format_version"])
            except (ValueError, KeyError, TypeError):
                ours = False
            if not ours:
                raise InputError(f"{file} is damaged or not censar's. Move it away, or choose another folder.")
            if version > VERSION:
                raise InputError(f"{file} has format version {version}; this censar reads {VERSION}. Upgrade censar.")
            if not (self.record.keys() >= {"about", "fits", "files"}):
                raise InputError(f"{file} is damaged: part of it is missing. Restore it, or choose another folder.")

    def _save_record(self, **changes: Any) -> None:
        self.record = {**self.record, "format": FORMAT, "format_version": VERSION, **changes}
        write_bytes(self.path / "run.json", json.dumps(self.record, indent=1).encode() + b"\n")

    def _claim(self, names: Iterable[str]) -> None:
        """List ``names`` as censar's before they are written, unless someone else's file has such a name."""
        ours = set(self.record.get("files", ()))
        if taken := sorted(name for name in set(names) - ours if (self.path / name).exists()):
            raise InputError(
                f"{self.path} already holds {', '.join(taken)}, which this run did not write and would overwrite. "
                "Move that away, or choose another folder (--out)."
            )
        self.record["files"] = sorted(ours.union(names))

    def begin(self, about: dict[str, Any], fingerprints: dict[Key, str]) -> None:
        """Record a run before any of it is computed, so that it can resume."""
        names = [*map(fit_name, fingerprints), *(f"{table}.csv" for table in TABLES), "report.html"]
        self._claim(names)
        (self.path / "fits").mkdir(parents=True, exist_ok=True)
        for pattern in ("", "fits/", "figures/"):
            for leftover in self.path.glob(f"{pattern}.*{UNFINISHED}"):
                leftover.unlink()
        fits = [{"year": year, "method": method, "fingerprint": mark} for (year, method), mark in fingerprints.items()]
        self._save_record(about=about, fits=fits, failed={}, finished=False)

    def contents(self) -> tuple[dict[Key, str], dict[Key, str]]:
        """Return the fingerprint of each of the run's fits, and for those that are missing, why."""
        if not self.record:
            raise InputError(f"{self.path} has no run.json. Give a folder that 'censar fit' wrote.")
        try:
            marks = {_key(fit): str(fit["fingerprint"]) for fit in self.record["fits"]}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / 'run.json'} is damaged: its list of fits cannot be read.") from None
        failed, unfinished = self.record.get("failed", {}), "it was not saved; run the fit again to resume"
        lost = {
            k: failed.get(fit_name(k), unfinished)
            for k in marks
            if fit_name(k) in failed or not (self.path / fit_name(k)).exists()
        }
        if len(lost) == len(marks):
            raise InputError(f"{self.path} holds no finished fit. Run the fit again to resume.")
        return marks, lost

    def reusable(self, key: Key, wanted: str) -> Fit | None:
        """Return the saved fit if it is whole and of exactly these data and settings."""
        try:
            return SavedFits(self, {key: wanted})[key]
        except InputError:
            return None

    def publish(self, results: Results, report: bool, jobs: int = 1) -> None:
        """Write the tables, and with ``report`` the figures and the page, then remove outdated ones."""
        tables = {f"{name}.csv": table for name in TABLES if len((table := getattr(results, name)).columns)}
        tables.setdefault("crosscheck.csv", results.crosscheck.reindex(columns=["year", "term", "verdict"]))
        failed = results.status[results.status["failed"]]
        self._claim(tables)
        self._save_record(failed={fit_name(_key(row)): row["problems"] for _, row in failed.iterrows()})
        for name, table in tables.items():
            if isinstance(table, FlagTable):
                table = table.assign(
                    note=np.where(table["flag"] != "none", CAUTION, "") if "flag" in table else CAUTION
                )
            write_csv(self.path / name, table)
        pages: dict[str, bytes] = {}
        if report:
            from censar.report.page import render

            pages = render(results, jobs)
            self._claim(pages)
            self._save_record()
            (self.path / "figures").mkdir(exist_ok=True)
            for name, content in pages.items():
                write_bytes(self.path / name, content)
        outdated = {name for name in self.record["files"] if _OUTPUT.fullmatch(name)} - {*tables, *pages}
        for name in outdated:
            (self.path / name).unlink(missing_ok=True)
        self._save_record(files=sorted(set(self.record["files"]) - outdated), finished=True)


def _key(row: Any) -> Key:
    check_choice("A method", row["method"], METHODS)  # the key becomes a file's name
    return (None if pd.isna(row["year"]) else int(row["year"])), row["method"]
