"""The small-arms data of Lebacher, Thurner and Kauermann (arXiv:1902.09292), with their covariates."""

import hashlib
import os
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.common.errors import InputError, check_choice
from censar.common.notes import caution, information
from censar.data.builders import LAG_RULES, add_difference, add_lag, add_window
from censar.data.panel import Panel
from censar.data.reading.read import read_flows
from censar.models.directed import Directed

FILE = "Data_ready_for_regression.RData"
SHA256 = "4ade26d962c27f6948608b99b8ac23a9d8842003ceb9c6ae9a4d8508f1391ea0"
URL = (
    "https://raw.githubusercontent.com/lebachem/censored_network_regression/"
    "affb9ac9489b658120a20ee1cbcdbfabd396d774/"
    f"Code%20and%20Data/Workflow/1%29%20Structuring%20Data%20for%20the%20Model/{FILE}"
)
YEARS = tuple(range(1993, 2015))
COVARIATES = (
    *("log_gdp_exporter", "log_gdp_importer", "conflict_importer", "lag_saa", "polity_diff"),
    *("log_distance", "alliance", "sporting", "log_mcw", "mcw_dummy"),
)
FORMULA = "value ~ " + " + ".join(COVARIATES)
CREDIT = (
    information(
        "credit",
        "The data were assembled by Lebacher, Thurner and Kauermann (arXiv:1902.09292) and come from their "
        "replication repository, lebachem/censored_network_regression on GitHub.",
    ),
    information(
        "publishers",
        "The original publishers are NISAT/PRIO (transfers, in constant 2012 USD), the World Bank (GDP), the "
        "Center for Systemic Peace (Polity IV), UCDP/PRIO (conflict), K. S. Gleditsch (distance), the Correlates "
        "of War project (alliances) and SIPRI (major conventional weapons).",
    ),
    caution(
        "licence",
        "The sources state no licence or restrict redistribution, so censar ships none of the data; cite them, "
        "and check their terms before you pass the data on.",
    ),
    caution(
        "known faults",
        "Known faults are kept as published: the GDP of Cyprus and of Slovenia is scrambled in time, and polity "
        "is 0 for Serbia throughout and for Lebanon up to 2004.",
    ),
    caution(
        "threshold changes",
        "The smallest flow, and with it the censoring threshold, drops from about 700 USD to 1-28 USD in 2000.",
    ),
)


def load_paper(
    source: str | os.PathLike[str] | None = None, *, lag: Literal["published", "text"] = "published"
) -> Panel:
    """Return the paper's panel: small arms and ammunition among 59 countries, with its ten covariates.

    The panel runs from 1992, which only feeds the lag; fit the years ``censar.data.paper.YEARS`` with the
    formula ``censar.data.paper.FORMULA``. Its ``notes`` give the credit, terms and known faults.

    Parameters
    ----------
    source : path, default None
        A copy of the authors' file ``Data_ready_for_regression.RData``. By default the one that the
        environment variable ``CENSAR_PAPER_DATA`` names or else a cached download of 1.4 MB.
    lag : {"published", "text"}, default "published"
        ``lag_saa`` as the authors computed it, or as their text describes it; see `add_lag`.

    Returns
    -------
    Panel
        The years 1992 to 2014.

    Examples
    --------
    >>> from censar.data import load_paper, paper
    >>> paper.YEARS[0], paper.FORMULA.split(" + ")[0]
    (1993, 'value ~ log_gdp_exporter')
    >>> load_paper().frame(2014).shape  # doctest: +SKIP
    (3422, 13)
    """
    check_choice("lag", lag, LAG_RULES)
    source = source or os.environ.get("CENSAR_PAPER_DATA")
    path = Path(source).expanduser() if source else _download()
    try:
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {_where_to_get()}") from None
    if digest != SHA256:
        raise InputError(
            f"{path.name} is not the authors' file: its SHA-256 is {digest}, not {SHA256}. {_where_to_get()}"
        )
    panel = add_lag(_read(path), "lag_saa", rule=lag)
    columns = {name: panel.columns[name] for name in ("value", *COVARIATES)}
    return replace(panel, notes=(*CREDIT, *panel.notes), columns=columns, hashes={FILE: digest})


def _where_to_get() -> str:
    return f"Get {FILE} from {URL} and give its path as {setting('source', ...)} or in CENSAR_PAPER_DATA."


def _download() -> Path:
    from censar.data.download import cached  # requests is slow to import

    return cached(URL, SHA256, FILE, _where_to_get())


@lru_cache(maxsize=1)
def _read(path: Path) -> Panel:
    """Read the file, whose hash has been checked, and build all covariates but the lag."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes and functions that are not used here
        saved: Any = rdata.read_rda(path, default_encoding="latin1")
    chosen = np.asarray(saved["select"], dtype=int) - 1
    codes = saved["laenderliste"]["cepii"].iloc[chosen].replace("ROM", "ROU").to_numpy(dtype=object)
    index = Directed.complete(tuple(codes))
    years = range(1992, 2015)
    ends = {"exporter": codes[index.exporter], "importer": codes[index.importer]}

    def between(matrix: Any) -> Array:
        return np.asarray(matrix, dtype=float)[chosen[index.exporter], chosen[index.importer]]

    def yearly(name: str, first: int, span: range = years) -> Array:
        return np.concatenate([between(saved[name][year - first]) for year in span])

    def pairs(span: range, **columns: Array) -> pd.DataFrame:
        keys = {side: np.tile(labels, len(span)) for side, labels in ends.items()}
        return pd.DataFrame({"year": np.repeat(span, len(index.exporter)), **keys, **columns})

    def of_countries(name: str) -> Array:
        return np.asarray(saved[name], dtype=float)[chosen][:, np.array(years) - 1990].ravel(order="F")

    arms, with_earlier = yearly("SALW", 1992), range(1988, 2015)
    flows = pairs(
        years,
        value=arms,
        sporting_guns=yearly("SALW_plus_sport", 1992) - arms,
        alliance=yearly("daml", 1990),
        log_distance=np.tile(np.log(between(saved["cdist"])), len(years)),
    )
    nodes = pd.DataFrame(
        {
            "year": np.repeat(years, len(codes)),
            "country": np.tile(codes, len(years)),
            "log_gdp": np.log(of_countries("GDPimp")),
            "polity": of_countries("autopolity"),
            "conflict": of_countries("conf"),
        }
    )
    panel = read_flows(flows, nodes, pairs(with_earlier, tiv=yearly("amk", 1950, with_earlier)), zero_up_to=1)
    panel = add_difference(panel, "polity_diff", "polity")
    panel = add_window(panel, "sporting", "sporting_guns", "mean_log", current=True, since=YEARS[0])
    panel = add_window(panel, "log_mcw", "tiv", "log_sum", current=True)
    return add_window(panel, "mcw_dummy", "tiv", "any", current=True)
