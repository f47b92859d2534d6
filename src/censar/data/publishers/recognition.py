"""Open a table, and tell by its header whether it is a publisher's."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.data.columns import ENDS
from censar.data.publishers import atop, baci, comtrade, cow, geodist, gleditsch, polity, sipri, ucdp, world_bank
from censar.data.publishers.contract import Kind, Publisher
from censar.data.publishers.download import USUAL_ENCODING, Download, Header, Text, find_header
from censar.data.tables.cells import Table, find, tidy
from censar.data.tables.files import Reader
from censar.data.tables.headers import HeaderTest
from censar.data.tables.streams import locate, members, sha256

PUBLISHERS: tuple[Publisher, ...] = (comtrade, baci, sipri, world_bank, geodist, gleditsch, polity, ucdp, atop, cow)

_OWN_KEYS = ("iso", "iso2", "iso2c", "iso3", "iso3c", "iso_code")


@dataclass(frozen=True)
class Recognised:
    """A publisher's table or, from an archive of flows, several."""

    publisher: Publisher
    downloads: list[Download]


def publisher_of(header: Header, kinds: Sequence[Kind] = ("flows", "nodes", "pairs")) -> Publisher | None:
    """Return the publisher whose header this is. A table with keys that no publisher has is the user's own."""
    if header.has(*ENDS) or header.find(*_OWN_KEYS):
        return None
    return next((one for one in PUBLISHERS if one.KIND in kinds and one.recognises(header)), None)


@dataclass(frozen=True)
class Opener:
    """Opens the tables of one role, such as "nodes", in which publishers of the given ``kinds`` may stand."""

    reader: Reader
    role: str
    kinds: tuple[Kind, ...]
    is_header: HeaderTest  # of the general reader
    named_keys: tuple[str, ...] = ()  # a table with a key column that the user has named is left as it is

    def open(self, source: Any, stem: str | None = None) -> Table | Recognised:
        """Return a publisher's table unread, since it may be large, and any other as its cells."""
        if texts := self._known_texts(source):
            return self._from_texts(source, texts, stem)
        table = self.reader.open(source, self.role, self._is_any_header, stem)
        header = Header(tuple(table.cells.columns))
        publisher = publisher_of(header, self.kinds)
        if publisher is None:
            return table
        if self._is_known(header):
            return Recognised(publisher, [Download(table.name, header, lambda: table)])
        self.reader.log.caution(
            "not translated",
            f"{table.name} looks like a file of {publisher.NAME}, but its key columns were named, so it is read "
            "as it stands, with nothing translated or left out.",
            table.name,
        )
        return table

    def _is_known(self, header: Header) -> bool:
        named = any(find(key, header.headings) for key in self.named_keys)
        return not named and publisher_of(header, self.kinds) is not None

    def _is_any_header(self, row: list) -> bool:
        return self.is_header(row) or self._is_known(Header(tuple(map(tidy, row))))

    def _known_texts(self, source: Any) -> list[tuple[Header, Text]]:
        if not isinstance(source, str | os.PathLike):
            return []
        location = locate(source)
        if not location.path.is_file():  # a pipe can be read only once
            return []
        inside = [] if location.member else members(location.path)
        texts = []
        for place in [location._replace(member=member) for member in inside] or [location]:
            with suppress(InputError):  # the general reader says what is wrong with it
                texts.append(find_header(place, self.reader.encoding, self._is_known))
        return list(filter(None, texts))

    def _from_texts(self, source: Any, texts: list[tuple[Header, Text]], stem: str | None) -> Recognised:
        publisher, *others = dict.fromkeys(publisher_of(header, self.kinds) for header, _ in texts)
        assert publisher is not None
        if others or (len(texts) > 1 and publisher.KIND != "flows"):
            names = [text.location.name for _, text in texts]
            raise InputError(f"{locate(source).name} holds several tables. Choose one of {listing(names)}.")
        path = locate(source).path
        self.reader.record(path.name, sha256(path))
        reader = replace(self.reader, encoding=self.reader.encoding or USUAL_ENCODING)
        downloads = []
        for header, text in texts:
            member = text.location.member
            whole = partial(reader.open, f"{path}#{member}" if member else path, self.role, self._is_any_header, stem)
            downloads.append(Download(text.location.name, header, whole, text))
        return Recognised(publisher, downloads)
