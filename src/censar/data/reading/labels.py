"""Country labels: read as typed, renamed on request, and numbered across all tables."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from censar.common.arrays import Array
from censar.data.messages import Log
from censar.data.tables.cells import Table, distinct, tidy


class Labels:
    """Gives every label of every table a number, after renaming."""

    def __init__(self, rename: Mapping[str, str]) -> None:
        self.rename = rename
        self.renamed: set[str] = set()  # the keys of ``rename`` that have been met
        self.in_tables: set[str] = set()
        self.numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def number(self, label: str) -> int:
        return self.numbers.setdefault(label, len(self.numbers))

    def spell(self, numbers: Iterable[int]) -> list[str]:
        labels = list(self.numbers)
        return [labels[number] for number in numbers]

    def of_column(self, table: Table, column: str) -> tuple[Array, list[str]]:
        """Return each row's code and the label of each code."""
        codes, cells = distinct(table.cells[column])
        typed = [tidy(cell) for cell in cells]
        labels = [self.rename.get(label, label) for label in typed]
        self.renamed.update(self.rename.keys() & typed)
        self.in_tables.update(labels)
        return codes, labels

    def read(self, table: Table, column: str, log: Log, aliases: Mapping[str, str]) -> Array:
        """Return each row's number, or -1 where a problem has been logged. ``aliases`` hold in this table only."""
        codes, labels = self.of_column(table, column)
        empty = np.array([not label for label in labels], dtype=bool)
        garbled = np.array([bool(re.search(r"[\0-\x1f\x7f-\x9f]", label)) for label in labels], dtype=bool)
        if empty.any():
            hint = " pandas reads Namibia's NA as missing unless keep_default_na=False."
            log.problems.append(
                f"{table.place(empty[codes], column)}: the country is blank. Fill it in or, if the row holds "
                f"totals or units, delete it.{hint if table.cells[column].isna().any() else ''}"
            )
        if garbled.any():
            log.problems.append(
                f"{table.place(garbled[codes], column)}: {table.first(garbled[codes], column)} holds a line "
                "break, a tab or another control character. Remove it."
            )
        if error := table.spreadsheet_error(column, codes, labels):
            log.problems.append(error)
        self.in_tables.update(aliases.values())
        numbers = [self.number(aliases.get(label, label)) for label in labels]
        return np.where(empty | garbled, -1, np.array(numbers, dtype=np.int64))[codes]
