"""Speed and memory. Run ``python -m reports.benchmark [PART ...]`` on an idle machine.

``README.md`` here lists the parts. The real years come from ``censar.data.load_paper``.
"""

import sys
import traceback
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import psutil

from reports.benchmark import release, tables
from reports.benchmark.commands import commands
from reports.benchmark.convergence import convergence
from reports.study import publish

PAGE = Path(__file__).parent / "README.md"
OTHER_PAGES = {"speed": Path(__file__).parents[2] / "README.md"}
PAIRED = {part.__name__: part for part in (tables.large, tables.growth, tables.weights, tables.countries)}
ALONE = {part.__name__: part for part in (tables.real, commands, release.fits, release.whole_commands, convergence)}
PARTS = PAIRED | ALONE
AT_ONCE = min(2, psutil.cpu_count(logical=False) or 1)  # of the paired parts, each of which takes one core


def _run(names: list[str], at_once: int) -> list[str]:
    """Publish each part as it ends, and return those that failed."""
    failed = []
    with ThreadPoolExecutor(at_once) as pool:
        running = {pool.submit(PARTS[name]): name for name in names}
        for part in as_completed(running):
            if error := part.exception():
                traceback.print_exception(error)
                failed.append(running[part])
                continue
            for place, table in part.result().items():
                publish(OTHER_PAGES.get(place, PAGE), place, table)
    return failed


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. The parts are {', '.join(PARTS)}.")
    failed = _run([name for name in names if name in PAIRED], AT_ONCE)
    failed += _run([name for name in names if name not in PAIRED], 1)
    if failed:
        sys.exit(f"These parts failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
