"""What is wrong with one year's design, as values, so that the same fault in many years can be told once."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from censar.common.errors import InputError
from censar.data.messages import Refusal


class Fault(NamedTuple):
    """``kind`` is the same in every year that has this fault, such as ``("missing", "gdp")``."""

    kind: Hashable
    message: str


class DesignError(Refusal):
    """A refusal of one year's design, with a line for each fault."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(fault.message for fault in faults)
        self.faults = faults

    def __reduce__(self) -> tuple[Any, ...]:
        return DesignError, self.faults


def refusal(kind: Hashable, message: str) -> DesignError:
    return DesignError(Fault(kind, message))


class Faults:
    """Gathers faults, so that the user hears of all at once."""

    def __init__(self) -> None:
        self.all: list[Fault] = []

    def add(self, kind: Hashable, message: str) -> None:
        self.all.append(Fault(kind, message))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Record a refusal and go on."""
        try:
            yield
        except DesignError as error:
            self.all.extend(error.faults)
        except InputError as error:
            self.add(kind=str(error), message=str(error))

    def stop_if_any(self) -> None:
        if self.all:
            raise DesignError(*dict.fromkeys(self.all))
