"""GAL files, as GeoDa, spdep and libpysal write them: for each label its number of neighbours, then a line of them."""

import re
from collections.abc import Iterator

from censar.common.errors import InputError
from censar.common.phrases import count, quote
from censar.data.tables import streams
from censar.data.weights.links import LinkTable

_HEADER = r"[ \t]*(?:(\d+)|0[ \t]+(\d+)(?:[ \t]+[^\r\n]*)?)[ \t]*"  # the number of labels, alone or after a 0
_START = re.compile(rf"(?:\xef\xbb\xbf)?{_HEADER}[\r\n]+[ \t]*\S+[ \t]+\d+[ \t]*[\r\n]".encode())
_START_BYTES = 1000

Line = tuple[int, list[str]]  # its number and its words


def is_gal(location: streams.Location) -> bool:
    """Tell by the name or, unless the file is a pipe or an archive of several, by the first two lines."""
    if "gal" in location.name.casefold().split(".")[1:]:
        return True
    if not location.path.is_file() or location.sheet or (streams.members(location.path) and not location.member):
        return False
    with streams.open_stream(location.path, location.member) as stream:
        return bool(_START.match(stream.read(_START_BYTES)))


def links_of_gal(text: str, name: str) -> LinkTable:
    lines = ((number, line.split()) for number, line in enumerate(text.splitlines(), 1) if line.strip())
    number, words = next(lines, (1, []))
    header = re.fullmatch(_HEADER, " ".join(words))
    if header is None:
        raise InputError(
            f"{name}, row {number}: a GAL file starts with its number of labels, as in '49' or '0 49 a id'."
        )
    records = _records(lines, name)
    if len(records) != (announced := int(header[1] or header[2])):
        raise InputError(
            f"{name} announces {count(announced, 'label')}, but lists {len(records):,}. Export it again, or correct "
            "its first row."
        )
    links: list[tuple[object, object, object]] = []
    places = []
    for label, (number, neighbours) in records.items():
        if stranger := next((neighbour for neighbour in neighbours if neighbour not in records), None):
            raise InputError(f"{name}, row {number}: the neighbour {quote(stranger)} has no record of its own.")
        links += [(label, neighbour, 1) for neighbour in neighbours] or [(label, label, 0)]
        places += [number] * max(len(neighbours), 1)
    return LinkTable.listed(name, links, places)


def _records(lines: Iterator[Line], name: str) -> dict[str, Line]:
    """Return the line of each label's neighbours."""
    records: dict[str, Line] = {}
    for number, words in lines:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(
                f"{name}, row {number}: {quote(' '.join(words))} is not a label followed by its number of neighbours. "
                "A label with spaces needs a table of from, to and weight."
            )
        label = words[0]
        announced = int(words[1])
        if label in records:
            raise InputError(f"{name}, row {number}: {quote(label)} has a second record. Keep one.")
        records[label] = next(lines, (number, [])) if announced else (number, [])
        if len(records[label][1]) != announced:
            raise InputError(
                f"{name}, row {number}: {quote(label)} announces {count(announced, 'neighbour')}, but the next row "
                f"lists {len(records[label][1])}. Export the file again, or correct the number."
            )
    return records
