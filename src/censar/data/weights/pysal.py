"""libpysal's W and Graph, known by their ``neighbors`` and ``weights``, so that libpysal need not be installed."""

from collections.abc import Mapping
from typing import Any

from censar.data.weights.links import LinkTable


def is_pysal(source: object) -> bool:
    return all(isinstance(getattr(source, name, None), Mapping) for name in ("neighbors", "weights"))


def links_of_pysal(source: Any) -> LinkTable:
    weights = source.weights
    links: list[tuple[object, object, object]] = []
    for label, neighbours in source.neighbors.items():
        of_label = [(label, *link) for link in zip(neighbours, weights[label], strict=True)]
        links += of_label or [(label, label, 0)]
    return LinkTable.listed(f"the libpysal {type(source).__name__}", links, [origin for origin, _, _ in links])
