"""How an estimator tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[float], None]  # takes the share of the work that is done


def silent(share: float) -> None:
    """Report no progress."""
