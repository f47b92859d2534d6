"""Commodity codes, which nest by prefix: 930200 is part of 9302, of 93 and of the total."""

from collections.abc import Iterable
from dataclasses import replace

from censar.common.arguments import setting
from censar.common.errors import InputError
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.publishers.contract import Choices, values_for
from censar.data.publishers.download import plain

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

    def __init__(self, wanted: Iterable[str], unwanted: Iterable[str], harmonised: bool = True) -> None:
        self.typed = [*wanted, *unwanted]
        self.wanted = tuple(commodity_code(code.rstrip("*")) for code in wanted)
        self.unwanted = tuple(commodity_code(code.rstrip("*")) for code in unwanted)
        self.harmonised = harmonised
        self.seen: set[str] = set()

    @classmethod
    def split_from(cls, choices: Choices, headings: tuple[str, ...]) -> tuple["Commodities", Choices]:
        """Take the choice of commodities, which includes conditions on their column, from the other choices."""
        own = set(map(plain, headings))
        wanted = values_for(choices.where, headings)
        if wanted and choices.commodities:
            raise InputError(
                f"Choose commodities with {setting('commodities', ...)} or {setting('where', ...)}, not both."
            )
        others = replace(
            choices,
            where={name: values for name, values in choices.where.items() if plain(name) not in own},
            where_not={name: values for name, values in choices.where_not.items() if plain(name) not in own},
        )
        return cls([*wanted, *choices.commodities], values_for(choices.where_not, headings)), others

    def keeps(self, code: str) -> bool:
        """Say whether a code lies within the choice. One that contains an unwanted code does not."""
        self.seen.add(code)
        if any(code == TOTAL if other == TOTAL else _nested(code, other) for other in self.unwanted):
            return False
        return not self.wanted or code.startswith(self.wanted)

    def report(self, source: str, log: Log) -> None:
        """Refuse a choice that matches nothing or could mean two things, and note the rest."""
        for typed in self.typed if self.harmonised else ():
            if typed.isdigit() and len(typed) % 2 and self._occurs("0" + typed):
                raise InputError(
                    f"{source}: the commodity {quote(typed)} may have lost a leading zero. Write "
                    f"{quote('0' + typed)}, or {quote(typed + '*')} for all codes that start with it."
                )
        kept = [code for code in sorted(self.seen) if self.keeps(code)]
        unseen = [code for code in (*self.wanted, *self.unwanted) if not self._occurs(code)]
        if not kept or not all(map(str.isdigit, unseen)):
            raise InputError(
                f"{source} has no commodity within the choice {listing(self.typed)}. It holds {spell(self.seen)}. "
                f"Correct {setting('commodities', ...)}, or download finer codes."
            )
        if self.typed:
            within = f" within {spell(self.wanted)}" if self.wanted else ""
            outside = f" that hold nothing of {spell(self.unwanted)}" if self.unwanted else ""
            lacking = f" No row has {spell(unseen)}." if unseen else ""
            log.inform(
                "commodities chosen",
                f"{source}: kept {len(kept):,} of {count(len(self.seen), 'commodity code')}, "
                f"those{within}{outside}.{lacking}",
                source,
            )

    def _occurs(self, prefix: str) -> bool:
        return any(code.startswith(prefix) for code in self.seen)


def _nested(code: str, other: str) -> bool:
    return code.startswith(other) or other.startswith(code)
