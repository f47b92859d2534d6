"""Parquet files, which are measured before they are decoded: a small one can hold a great deal."""

import io
from typing import Any

import pandas as pd

from censar.data.tables import streams
from censar.data.tables.cells import check_cells

_BYTES_PER_VALUE = 8  # a number, or the pointer to a text
_BATCH_BYTES = 1 << 28
_BATCH_ROWS = 1 << 16


def read_parquet(raw: bytes, name: str) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(raw))
    check_cells(about.num_rows * about.num_columns, name)
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    streams.check_size(sum(group.total_byte_size for group in groups), name)
    size = 0
    for column in range(about.num_columns):
        schema = about.schema.column(column)
        chunks = [group.column(column) for group in groups]
        size += max(schema.length, _BYTES_PER_VALUE) * sum(chunk.num_values for chunk in chunks)
        streams.check_size(size, name)
        if schema.physical_type == "BYTE_ARRAY" and chunks:
            for batch in _text_batches(raw, about, column, chunks):
                size += sum(map(_decoded_size, batch.columns))
                streams.check_size(size, name)
    return parquet.ParquetFile(io.BytesIO(raw), metadata=about).read(use_threads=False).to_pandas(use_threads=False)


def _text_batches(raw: bytes, about: Any, column: int, chunks: list[Any]) -> Any:
    """Read a column of text in batches that stay small even if a long value is repeated in every row."""
    from pyarrow import parquet

    path = about.schema.column(column).path
    if any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings):
        longest = max(1, *(chunk.total_uncompressed_size for chunk in chunks))  # no value exceeds its chunk
        file = parquet.ParquetFile(io.BytesIO(raw), metadata=about)
        rows = min(max(_BATCH_BYTES // longest, 1), _BATCH_ROWS)
        yield from file.iter_batches(rows, columns=[path], use_threads=False)
        return
    file = parquet.ParquetFile(io.BytesIO(raw), metadata=about, read_dictionary=[path])
    for group in range(about.num_row_groups):
        yield from file.read_row_group(group, columns=[path], use_threads=False).to_batches()


def _decoded_size(array: Any) -> int:
    """Return the bytes of text in an Arrow array, counting a dictionary's entry as often as it is used."""
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    if types.is_nested(array.type):
        return _decoded_size(array.values)
    return array.nbytes
