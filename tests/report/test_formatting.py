"""Numbers, labels and phrases."""

import numpy as np
import pandas as pd
import pytest

from censar.common import phrases
from censar.report import formatting


@pytest.mark.parametrize(
    ("write", "arguments", "text"),
    [
        (formatting.measured, (0.123456, 0.0213), "0.123"),
        (formatting.measured, (-0.0001, 0.5), "0.00"),
        (formatting.measured, (3.21e-13, 1e-14), "3.21e-13"),
        (formatting.measured, (1.5, np.nan), "1.50"),
        (formatting.number, (1234567.8,), "1,234,568"),
        (formatting.number, (99.97,), "100"),
        (formatting.number, (np.inf,), "inf"),
        (formatting.short, (999_900,), "1M"),
        (formatting.pair, ("مصر", "قطر"), "\u200eمصر\u200e → \u200eقطر\u200e"),
        (formatting.chance, (0.99999,), ">0.999"),
        (formatting.percent, (0.996,), ">99%"),
        (formatting.percent, (0.001,), "<1%"),
        (formatting.percent, (1,), "100%"),
        (formatting.with_interval, (12, 8, 17), "12 (8 to 17)"),
        (formatting.with_interval, (np.nan, np.nan, np.nan), "n/a"),
        (formatting.plain, ("a\x1b\x9b\u202eé",), "a\\x1b\\x9b\\u202eé"),
        (phrases.period, ([2001, 1993, np.int64(1995), 1994.0, 1994],), "1993–1995, 2001"),
        (phrases.spans, ([2002, 1995, None, 2001],), "1995,2001-2002"),
        (phrases.during, ([None, pd.NA, np.nan],), ""),
        (phrases.in_year, (0,), " in 0"),
        (phrases.listed, ("abc",), "a, b and c"),
        (phrases.listed, ("abc", 2), "a, b and 1 more"),
        (phrases.listed, ("a",), "a"),
        (phrases.count, (1200.0, "row"), "1,200 rows"),
    ],
)
def test_numbers_and_labels_are_written_faithfully(write, arguments, text):
    assert write(*arguments) == text
