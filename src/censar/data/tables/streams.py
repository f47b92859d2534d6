"""A file's bytes: finding it, hashing it, and unpacking it from gzip, bzip2, xz or a zip archive."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from censar.common.errors import InputError, nearest
from censar.common.phrases import listing, quote
from censar.data.messages import Log

MAX_BYTES = 1 << 30  # of a file that is read whole, and of its contents once unpacked
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")  # the second starts an empty archive
_ZIP = "zip or Excel"  # a damaged one could be either
_CHUNK = 1 << 22
_HEAD = 512  # enough to hold every mark below
_MAX_LAYERS = 3  # as in a gzipped table, zipped, and gzipped again by a web server
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_UNSUPPORTED = {
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".parquet", ".dta"}
_ENCRYPTED = 0x1  # a bit of a zip member's flags


class Location(NamedTuple):
    """A file, and perhaps a member of it or a sheet: "trade.zip#2014.csv", "book.xlsx#Flows"."""

    path: Path
    member: str | None = None
    sheet: str | None = None
    alias: str | None = None  # a shorter name, where the user named only the archive

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.alias or "#".join(part for part in (self.path.name, self.member, self.sheet) if part)


class _Unpacked(NamedTuple):
    """A table's bytes, with the zip member that held them and those that were passed over."""

    stream: IO[bytes]
    member: str | None = None
    skipped: tuple[str, ...] = ()


def locate(source: str | os.PathLike[str]) -> Location:
    """Split a member or a sheet from a path, and refuse a path that is not there."""
    # os.path, because pathlib raises on "~name" and on a name that is too long.
    text = os.path.expanduser(os.fspath(source))  # noqa: PTH111
    if "://" in text:
        raise InputError(f"{quote(text)} is an address, not a file. Download it and give the path.")
    member = sheet = None
    if not os.path.exists(text) and (match := re.fullmatch(r"(.+\.xls[xm]?)#(.+)", text, re.I)):  # noqa: PTH110
        text, sheet = match.groups()
    if not os.path.exists(text) and (match := re.fullmatch(r"(.+\.zip)#(.+)", text, re.I)):  # noqa: PTH110
        text, member = match.groups()
    path = Path(text)
    if not os.path.exists(path):  # noqa: PTH110
        beside = [entry.name for entry in path.parent.glob("*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        raise InputError(f"There is no file {str(path)[:300]!r}.{nearest(path.name, beside)}")
    return Location(path, member, sheet)


def check_size(size: int, name: str, verb: str = "unpacks to") -> None:
    """Refuse what would not fit in memory."""
    if size > MAX_BYTES:
        raise InputError(
            f"{name} {verb} more than the limit of {MAX_BYTES / 2**20:,.0f} MiB. "
            "Keep only the rows and columns that you need."
        )


@contextmanager
def open_stream(path: Path, member: str | None = None) -> Iterator[IO[bytes]]:
    """Open a file, or a member of a zip archive, as a stream of unpacked bytes.

    There is no limit on its size, so read it in pieces. An archive with one table needs no ``member``. Damage that
    shows while reading is raised as an `InputError`.
    """
    with _open_file(path) as stored, _unpacking(stored, path.name, member) as unpacked:
        yield unpacked.stream


def sha256(path: Path) -> str:
    """Return the SHA-256 of a file as it is stored."""
    with _open_file(path) as stored:
        return hashlib.file_digest(stored, "sha256").hexdigest()


def members(path: Path) -> list[str]:
    """List the files in a zip archive. A workbook, or anything else that is no archive, has none."""
    if not path.is_file():  # a pipe can be read only once
        return []
    with _open_file(path) as stored:
        if not _head(stored).startswith(ZIP_MARKS):
            return []
        with _damage_named(path.name, _ZIP), zipfile.ZipFile(stored) as archive:
            return [] if _is_workbook(archive) else _files_in(archive)


def read_whole(location: Location, log: Log) -> tuple[bytes, str | None, str]:
    """Return the unpacked bytes, within the limit, the zip member that held them, and the file's SHA-256."""
    path = location.path
    with _open_file(path) as stored:
        check_size(path.stat().st_size, path.name, "is")
        raw = stored.read(-1 if path.is_file() else MAX_BYTES + 1)  # a pipe or a device has no size to ask for
    check_size(len(raw), path.name, "is")
    with _unpacking(io.BytesIO(raw), path.name, location.member) as (stream, member, skipped):
        if skipped:
            log.inform("file in archive", f"of its files, {quote(member)} was read, and not {listing(skipped, 5)}.")
        while stream.read(_CHUNK):  # measure first, keeping nothing
            check_size(stream.tell(), path.name)
        stream.seek(0)
        return stream.read(), member, hashlib.sha256(raw).hexdigest()


def _open_file(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(_HEAD)
    stream.seek(0)
    return head


@contextmanager
def _damage_named(name: str, packing: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise InputError(f"{name} is a damaged or cut-off {packing} file. Copy or export it again.") from None


@contextmanager
def _unpacking(stored: IO[bytes], name: str, member: str | None) -> Iterator[_Unpacked]:
    """Take off each layer of packing. A layer is told by its first bytes, not by the file's name."""
    with ExitStack() as layers:
        unpacked = _Unpacked(stored)
        for _ in range(_MAX_LAYERS):
            inner = _open_layer(unpacked, name, member, layers)
            if inner is None:
                break
            unpacked = inner
        if member is not None and unpacked.member is None:
            raise InputError(f"{name} is not a zip archive, so it has no member {quote(member)}.")
        yield unpacked


def _open_layer(outer: _Unpacked, name: str, member: str | None, layers: ExitStack) -> _Unpacked | None:
    """Return what lies under one layer of packing, or None if there is no such layer."""
    head = _head(outer.stream)
    for packing, mark in _UNSUPPORTED.items():
        if re.match(mark, head):
            raise InputError(f"{name} is packed as {packing}. Unpack it; zip, gzip, bzip2 and xz are read as they are.")
    for packing, (mark, decompress) in _COMPRESSIONS.items():
        if re.match(mark, head):
            layers.enter_context(_damage_named(name, packing))
            return outer._replace(stream=layers.enter_context(decompress(outer.stream)))
    if not head.startswith(ZIP_MARKS):
        return None
    layers.enter_context(_damage_named(name, _ZIP))
    archive = layers.enter_context(zipfile.ZipFile(outer.stream))
    if _is_workbook(archive):
        outer.stream.seek(0)
        return None
    if outer.member is not None:
        raise InputError(f"{name} holds another archive, {quote(outer.member)}. Unpack it, and give that one.")
    files = _files_in(archive)
    chosen = _only_table(files, name) if member is None else _named_member(files, name, member)
    skipped = tuple(file for file in files if file != chosen and member is None)
    return _Unpacked(layers.enter_context(_open_member(archive, chosen, name)), chosen, skipped)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def _files_in(archive: zipfile.ZipFile) -> list[str]:
    """List the members, without folders and the hidden files that macOS adds."""
    files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    return [file for file in files if not PurePosixPath(file).name.startswith(".")]


def _only_table(files: list[str], name: str) -> str:
    if not files:
        raise InputError(f"{name} is an empty archive. Export it again.")
    if "[Content_Types].xml" in files or "mimetype" in files:
        raise InputError(f"{name} is an office document, but not an .xlsx workbook. Save it as .xlsx or CSV.")
    tables = [file for file in files if _TABLE_SUFFIXES.intersection(PurePosixPath(file.lower()).suffixes)] or files
    if len(tables) > 1:
        raise InputError(f"{name} holds {listing(tables)}. Choose one, as in {f'{name}#{tables[0]}'!r}.")
    return tables[0]


def _named_member(files: list[str], name: str, member: str) -> str:
    if member in files:
        return member
    in_folders = [file for file in files if PurePosixPath(file).name == member]
    if len(in_folders) != 1:
        raise InputError(f"{name} has no member {quote(member)}.{nearest(member, files)} It holds {listing(files)}.")
    return in_folders[0]


def _open_member(archive: zipfile.ZipFile, member: str, name: str) -> IO[bytes]:
    if archive.getinfo(member).flag_bits & _ENCRYPTED:
        raise InputError(f"{name} is protected by a password. Unpack it, and give the table's path.")
    try:
        return archive.open(member)
    except NotImplementedError:
        raise InputError(f"{name} is packed by a method that Python lacks. Unpack it, and give the table.") from None
