"""Running several chains side by side, with results that do not depend on the number of cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import TypeVar

import numpy as np
from loky import cpu_count

from censar.common.errors import check_count
from censar.common.progress import Progress
from censar.inference.contract import BaseOptions, option

Result = TypeVar("Result")
PROGRESS_SECONDS = 0.1
MIN_DRAWS = 4  # for the diagnostics to be defined


@dataclass(frozen=True)
class ChainOptions(BaseOptions):
    """The options that every sampler has."""

    draws: int = option(1000, "Draws in each chain.", partial(check_count, minimum=MIN_DRAWS))
    chains: int = option(4, "The number of independent chains.")
    cores: int | None = option(None, "Cores for the chains; all by default.", recorded=False)


class Abandoned(Exception):
    """Raised in a chain when it reports progress after the run has been interrupted."""


def run_chains(
    chain: Callable[[np.random.SeedSequence, Progress], Result],
    seed: np.random.SeedSequence,
    options: ChainOptions,
    progress: Progress,
) -> list[Result]:
    """Run ``chain`` once for each of the chains' seeds, in threads. It must report its progress often."""
    chains = options.chains
    shares = [0.0] * chains
    stop = Event()

    def reporter(index: int) -> Progress:
        def report(share: float) -> None:
            if stop.is_set():
                raise Abandoned
            shares[index] = share

        return report

    with ThreadPoolExecutor(min(chains, options.cores or cpu_count())) as pool:
        futures = [pool.submit(chain, chain_seed, reporter(i)) for i, chain_seed in enumerate(seed.spawn(chains))]
        try:
            while wait(futures, timeout=PROGRESS_SECONDS).not_done:
                progress(sum(shares) / chains)
        finally:
            stop.set()
    return [future.result() for future in futures]
