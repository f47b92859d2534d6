"""Running several chains side by side, with results that do not depend on the number of cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import TypeVar

import numpy as np
from joblib import cpu_count

from censar.inference.results import Progress

Result = TypeVar("Result")


class Abandoned(Exception):
    """Raised in a chain when it reports progress after the run has been interrupted."""


def run_chains(
    chain: Callable[[np.random.SeedSequence, Progress], Result],
    seed: np.random.SeedSequence,
    chains: int,
    cores: int | None,
    progress: Progress,
) -> list[Result]:
    """Run ``chain`` once for each of ``chains`` seeds, in threads. It must report its progress often."""
    shares, stop = [0.0] * chains, Event()

    def reporter(index: int) -> Progress:
        def report(share: float) -> None:
            if stop.is_set():
                raise Abandoned
            shares[index] = share

        return report

    with ThreadPoolExecutor(min(chains, cores or cpu_count())) as pool:
        futures = [pool.submit(chain, own, reporter(i)) for i, own in enumerate(seed.spawn(chains))]
        try:
            while wait(futures, timeout=0.1).not_done:
                progress(sum(shares) / chains)
        finally:
            stop.set()
    return [future.result() for future in futures]
