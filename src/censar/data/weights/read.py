"""`read_weights`: tell what kind of source it is, check its links, and settle whether its rows are standardised."""

import csv
import os
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from scipy import sparse

from censar.common.arguments import setting
from censar.common.errors import InputError, check_choice
from censar.common.phrases import quote
from censar.data.messages import Log
from censar.data.tables import cells, delimited, streams
from censar.data.tables.files import Reader
from censar.data.weights import exports
from censar.data.weights.links import (
    FROM_TO,
    LinkTable,
    is_header,
    is_pysal,
    link_matrix,
    links_of_pysal,
    links_of_table,
)
from censar.data.weights.weights import OVER, Weights
from censar.models.structures.contract import is_standardised, standardised

_HEAD_BYTES = 1 << 20  # that show a file's format, and the width of a square
_ONLY_LINKS = "Give a table of from, to and weight, without the weights of 0, and keep only the nearest neighbours."


def read_weights(
    source: Any,
    *,
    over: Literal["exporter", "importer", "both"] | None = None,
    standardise: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Weights:
    """Read and check a matrix of weights, for ``Model(..., weights={"near": ...})``.

    The lag of ``from`` is the weighted sum over its ``to``. Rows are matched to the data by label, never by position.

    Parameters
    ----------
    source : path, DataFrame or libpysal object
        A table of ``from``, ``to`` and perhaps ``weight``, in any format that `read_flows` takes; a square table
        with the labels in its header and first column; a GAL or GWT file; a matrix as Stata or R exports it; or a
        libpysal ``W`` or ``Graph``. Links between the pairs of a network have labels such as "DEU → USA", or the
        columns ``from_exporter``, ``from_importer``, ``to_exporter`` and ``to_importer``.
    over : {"exporter", "importer", "both"}, default None
        For weights between countries. A flow's neighbours are then those from the exporter's neighbours to the same
        importer, those from the same exporter to the importer's neighbours, or those between neighbours of both.
    standardise : bool, default None
        True makes each lag a mean over the neighbours that are in the model. False takes the weights as they are.
        It may be left out if the rows sum to 1, and is then True.
    encoding : str, default None
        Of a text file that is not UTF-8 and has no byte-order mark, such as "cp1251".
    decimal : {".", ","}, default None
        The decimal mark, for a table that does not show it, as when every weight is like 1,500.

    Returns
    -------
    Weights
        It never changes. It has ``labels``, ``notes`` and ``sources``, and ``among(labels)`` keeps some labels.

    Raises
    ------
    InputError
        For self-links, repeated links, and blank, negative or infinite weights, each with its row.

    Examples
    --------
    >>> import pandas as pd
    >>> import censar
    >>> borders = pd.DataFrame({"from": list("ABBC"), "to": list("BACB")})
    >>> near = censar.read_weights(borders, over="exporter", standardise=True)
    >>> near
    <Weights over the exporter: 3 labels, 4 links, standardised>
    >>> near.notes[-1]
    'The weights table: each row was divided by its sum, so a lag is a mean over neighbours.'
    """
    check_choice("over", over, (*OVER, None))
    if not isinstance(standardise, bool | np.bool_ | None):
        raise InputError(f"standardise must be True or False, not {standardise!r}.")
    check_choice("decimal", decimal, (".", ",", None))
    delimited.check_encoding(encoding)
    reader = Reader(Log(), encoding, decimal)
    try:
        links = _open(source, reader)
    except MemoryError:
        raise InputError(f"The weights do not fit in memory. {_ONLY_LINKS}") from None
    log = links.table.log
    if over is not None and len(links.table.ends) > len(FROM_TO):
        remedy = f"{setting('over', ...)} is for weights between countries. Leave it out."
        raise InputError(f"{log.name} links pairs, and {remedy}")
    labels, W = link_matrix(links)
    if not W.multiply(W.T).count_nonzero():
        log.it.caution(
            "one direction", "lists no link in both directions. If a link holds both ways, list it both ways."
        )
    log.inform("standardising", _standardising_note(log.name, labels, W, standardise))
    is_mean = standardise is None or bool(standardise)
    W = standardised(W) if is_mean else W
    return Weights(log.name, labels, W, over, is_mean, links.lists_all, log.distinct_notes(), reader.hashes)


def _open(source: Any, reader: Reader) -> LinkTable:
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        raise InputError(
            "An array of weights has no labels, and rows are never matched by position. Label it, as in "
            "pandas.DataFrame(W, index=ids, columns=ids), or give a table of from, to and weight."
        )
    if is_pysal(source):
        return links_of_pysal(source, reader.log)
    if isinstance(source, str | os.PathLike):
        location = streams.locate(source)
        head = _head(location)
        kind = exports.format_of(location.name, head)
        _check_width(head, location.name, kind)
        if kind:
            return exports.links_of_export(reader.text(location), kind, reader.log.about(location.name))
    return links_of_table(reader.open(source, "weights", is_header))


def _head(location: streams.Location) -> bytes:
    """Return the start of a text file, or nothing for a pipe, an archive of several files or a binary format."""
    if not location.path.is_file() or location.sheet or (streams.members(location.path) and not location.member):
        return b""
    with streams.open_stream(location.path, location.member) as stream:
        head = stream.read(_HEAD_BYTES)
    return b"" if b"\0" in head else head


def _check_width(head: bytes, name: str, kind: str | None) -> None:
    """Refuse too large a square before it is read."""
    header = [line.decode("latin-1") for line in head.splitlines()[:1]]
    width = len(head.strip().splitlines()[1].split()) - 1 if kind == "Stata" else 0
    for separator in ",;\t":
        with suppress(csv.Error):
            width = max(width, len(next(csv.reader(header, delimiter=separator), [])))
    if width**2 > cells.MAX_CELLS:
        raise InputError(
            f"{name} has {width:,} columns, and such a square is beyond the limit of {cells.MAX_CELLS:,} cells. "
            f"{_ONLY_LINKS}"
        )


def _standardising_note(name: str, labels: tuple[str, ...], W: sparse.csr_array, standardise: bool | None) -> str:
    """Record the user's choice, or ask for it."""
    if standardise:
        return "each row was divided by its sum, so a lag is a mean over neighbours."
    if standardise is not None:
        return "the weights were taken as they are, so a lag is a weighted sum over neighbours."
    if is_standardised(W):
        return "the rows sum to 1, so a lag is a mean over neighbours."
    sums = W.sum(axis=1)
    furthest = int(np.argmax(np.abs(sums - 1) * (sums > 0)))
    raise InputError(
        f"{name}: the rows do not all sum to 1; that of {quote(labels[furthest])} sums to {sums[furthest]:.7g}. Choose "
        f"{setting('standardise')} to make each lag a mean over neighbours, or {setting('standardise', False)} "
        "to take the weights as they are."
    )
