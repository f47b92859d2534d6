"""Commodity codes, which nest by prefix: 930200 is part of 9302, of 93 and of the total."""

from collections.abc import Iterable

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.publishers.contract import Files

TOTAL = ""  # the code of all commodities, and so a prefix of every other


def commodity_code(cell: str, digits: int = 0) -> str:
    """Read a code, and restore the leading zeros that a spreadsheet strips."""
    code = cell.removesuffix(".0")
    if code.casefold() in ("total", "all"):
        return TOTAL
    return code.zfill(digits) if code.isdigit() else code


def spell(codes: Iterable[str]) -> str:
    return listing(code or "TOTAL" for code in sorted(codes))


class Commodities:
    """The user's choice of commodities, with the codes that it has met."""

    def __init__(self, files: Files, headings: tuple[str, ...]) -> None:
        """The choice includes the conditions on a column with one of the ``headings``."""
        wanted, unwanted = files.conditions_on(headings)
        if wanted and files.options.commodities:
            options = f"{setting('commodities', ...)} or {setting('where', ...)}"
            raise InputError(f"Choose commodities with {options}, not both.")
        wanted += files.options.commodities
        self.typed = [*wanted, *unwanted]
        self.wanted = tuple(commodity_code(code.rstrip("*")) for code in wanted)
        self.unwanted = tuple(commodity_code(code.rstrip("*")) for code in unwanted)
        self.seen: set[str] = set()

    def keeps(self, code: str) -> bool:
        """Say whether a code lies within the choice. One that contains an unwanted code does not."""
        self.seen.add(code)
        if any(code == TOTAL if other == TOTAL else _nested(code, other) for other in self.unwanted):
            return False
        return not self.wanted or code.startswith(self.wanted)

    def report(self, log: Log, harmonised: bool = True) -> None:
        """Refuse a choice that matches nothing or could mean two things, and note the rest.

        The codes of the Harmonized System have an even number of digits.
        """
        for typed in self.typed if harmonised else ():
            if typed.isdigit() and len(typed) % 2 and self._occurs("0" + typed):
                raise InputError(
                    f"{log.name}: the commodity {quote(typed)} may have lost a leading zero. Write "
                    f"{quote('0' + typed)}, or {quote(typed + '*')} for all codes that start with it."
                )
        kept = [code for code in sorted(self.seen) if self.keeps(code)]
        unseen = [code for code in (*self.wanted, *self.unwanted) if not self._occurs(code)]
        if not kept or not all(map(str.isdigit, unseen)):
            raise InputError(
                f"{log.name} has no commodity within the choice {listing(self.typed)}. It holds {spell(self.seen)}. "
                f"Correct {setting('commodities', ...)}, or download finer codes."
            )
        if self.typed:
            within = f" within {spell(self.wanted)}" if self.wanted else ""
            outside = f" that hold nothing of {spell(self.unwanted)}" if self.unwanted else ""
            lacking = f" No row has {spell(unseen)}." if unseen else ""
            share = f"{len(kept):,} of {count(len(self.seen), 'commodity code')}"
            log.inform("commodities chosen", f"kept {share}, those{within}{outside}.{lacking}")

    def _occurs(self, prefix: str) -> bool:
        return any(code.startswith(prefix) for code in self.seen)


def _nested(code: str, other: str) -> bool:
    return code.startswith(other) or other.startswith(code)
