"""Time and memory of reading a BACI file of 10 million invented rows: ``python -m reports.benchmark.baci FOLDER``."""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from censar.data.countries import to_iso3

ROWS = 10_000_000
COUNTRIES = 225
PRODUCTS = 5000
SEED = 1


def write(path: Path) -> None:
    """Write padded rows, an exporter at a time, as CEPII does."""
    rng = np.random.default_rng(SEED)
    numbers = {to_iso3(number, "comtrade"): number for number in range(1000) if to_iso3(number, "comtrade")}
    countries = np.array(list(numbers.values())[:COUNTRIES])
    products = np.sort(rng.choice(np.arange(10_000, 980_000), PRODUCTS, replace=False))
    with path.open("w", encoding="ascii") as file:
        file.write("t,i,j,k,v,q\n")
        for exporter, size in zip(countries, map(len, np.array_split(np.arange(ROWS), COUNTRIES)), strict=True):
            importers = countries[countries != exporter]
            cells = np.sort(rng.choice(len(importers) * PRODUCTS, size, replace=False))
            values = np.round(rng.lognormal(3, 2, size) + 0.001, 3)
            rows = zip(
                importers[cells // PRODUCTS].tolist(), products[cells % PRODUCTS].tolist(), values.tolist(), strict=True
            )
            file.writelines(f"2021,{exporter},{j},{k:06},{v:12.3f},{v / 4:13.3f}\n" for j, k, v in rows)


def measure(path: Path, commodities: list[str]) -> None:
    from censar import read_flows

    start = time.perf_counter()
    total = read_flows(path, commodities=commodities).frame()["value"].sum()
    elapsed = time.perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6 / 1.024)

    plain = pd.read_csv(path, usecols=["k", "v"])
    chosen = plain["k"] // 10_000 == int(commodities[0]) if commodities else slice(None)
    assert np.isclose(total, 1000 * plain.loc[chosen, "v"].sum(), rtol=1e-9)
    print(
        f"{commodities or 'all products'}: {elapsed:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} CPU s with imports, "
        f"{peak:.2f} GB at the peak"
    )


def main() -> None:
    path = Path(sys.argv[1]) / "BACI_invented.csv"
    if sys.argv[2:3] == ["measure"]:
        measure(path, sys.argv[3:])
        return
    if not path.exists():
        write(path)
    print(f"{path.stat().st_size / 1e6:.0f} MB", flush=True)
    for commodities in ([], ["93"]):  # each in a process of its own, for a fair peak
        subprocess.run([sys.executable, "-m", __spec__.name, sys.argv[1], "measure", *commodities], check=True)


if __name__ == "__main__":
    main()
