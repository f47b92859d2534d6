"""The CSV writer against pandas."""

import numpy as np
import pandas as pd

from censar.runs.csv_file import write_csv


def test_every_kind_of_column_is_written_as_pandas_writes_it(tmp_path):
    table = pd.DataFrame(
        {
            "double": [1 / 3, np.nan, -np.inf, 1e-300],
            "single": np.float32([0.1, 2, np.nan, 1e20]),
            "year": pd.array([2003, None, -1, 0], "Int64"),
            "count": [1, 2, 3, 10**12],
            "flagged": [True, False, True, True],
            "confirmed": pd.array([True, None, False, True], "boolean"),
            "a, name": ["nan", None, 'Korea, "Rep."', "two\nlines"],
        }
    )
    for rows in (table, table.iloc[:0]):
        write_csv(tmp_path / "table.csv", rows)
        expected = rows.to_csv(index=False, lineterminator="\n", float_format="%.10g")
        assert (tmp_path / "table.csv").read_bytes().decode() == expected
