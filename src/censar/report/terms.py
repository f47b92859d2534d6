"""All that the report reads from the names of terms: which share a scale, and which cannot be negative."""

from collections.abc import Collection

SECOND_PART = "size_"  # leads the terms of a model's second equation
NETWORK_EFFECT = "rho_"
INTERCEPT = "Intercept"
POSITIVE = ("sigma", "hidden_rate")


def _split(term: str, model_terms: Collection[str]) -> tuple[str, str]:
    """Return a term's part and its name there. In a model of one part, ``size_gap`` is just a covariate."""
    two_parts = f"{SECOND_PART}sigma" in model_terms
    if two_parts and term.startswith(SECOND_PART):
        return SECOND_PART, term.removeprefix(SECOND_PART)
    return "", term


def is_positive(term: str, model_terms: Collection[str]) -> bool:
    """Whether a term is positive by definition, so that comparing it with zero says nothing."""
    _, name = _split(term, model_terms)
    return name in POSITIVE


def by_scale(terms: Collection[str], model_terms: Collection[str]) -> list[list[str]]:
    """Group the terms that can share an axis: a part's network effects, its slopes, and each other term alone."""
    groups: dict[tuple[str, str], list[str]] = {}
    for term in terms:
        part, name = _split(term, model_terms)
        if name in (INTERCEPT, *POSITIVE):
            scale = name
        else:
            scale = "network effects" if name.startswith(NETWORK_EFFECT) else "slopes"
        groups.setdefault((part, scale), []).append(term)
    return list(groups.values())
