"""What each amount of evidence can find. Run ``python -m reports.validation FOLDER``.

FOLDER holds the Comtrade extracts that the page describes. They may not be passed on, so censar does not ship them.
"""

import argparse
from itertools import product
from pathlib import Path

from reports.study import publish, repeat, save
from reports.validation import one_report, two_reports
from reports.validation.networks import MODELS, networks

HERE = Path(__file__).parent
PAGE = HERE / "README.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder

    fits = repeat("one report", one_report.one_fit, product(networks(folder), MODELS))
    publish(PAGE, "data", one_report.data_table(fits))
    publish(PAGE, "ranking", one_report.ranking_table(fits))
    publish(PAGE, "fdr", one_report.fdr_table(fits))
    publish(PAGE, "sizes", one_report.sizes_table(fits))

    predictions = two_reports.predictions(folder)
    publish(PAGE, "amounts", two_reports.by_amount(predictions))
    publish(PAGE, "withholding", two_reports.by_commodity(predictions))
    save(two_reports.draw(predictions), HERE / "validation.png")
    publish(PAGE, "stability", two_reports.stability(folder))
    publish(PAGE, "coverage", two_reports.coverage())
    publish(PAGE, "tampering", two_reports.tampering(folder))
    publish(PAGE, "cost", two_reports.cost(folder))
    publish(PAGE, "world", two_reports.world(folder))


if __name__ == "__main__":
    main()
