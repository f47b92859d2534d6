"""What a run prints in the terminal."""

from pathlib import Path

import pandas as pd

from censar.results import Results


def show(results: Results, out: Path) -> None:
    print(results)


def show_planted(results: Results, truth: pd.DataFrame) -> None:
    print(len(truth))
