"""Invented files in the publishers' formats."""

import csv
import io

import pandas as pd

NUMBERS = {
    "AUS": 36, "AUT": 40, "FRA": 251, "USA": 842, "IND": 699, "TWN": 490, "SLV": 222, "SVN": 705, "SWZ": 748,
    "CHE": 757, "World": 0, "Areas": 899, "Special": 839, "EU": 97,
}  # fmt: skip
SIX = ["AUS", "AUT", "CHE", "SLV", "SVN", "SWZ"]  # three pairs that share letters in one system or another


def record(reporter, flow, partner, value, commodity="93", **cells):
    """One row of a current Comtrade download."""
    return {
        "typeCode": "C",
        "freqCode": "A",
        "refYear": 2020,
        "period": cells.get("refYear", 2020),
        "reporterCode": NUMBERS.get(reporter, reporter),
        "reporterDesc": "Côte, d'Ivoire",
        "flowCode": flow,
        "partnerCode": NUMBERS.get(partner, partner),
        "partner2Code": 0,
        "classificationCode": "H5",
        "cmdCode": commodity,
        "customsCode": "C00",
        "motCode": 0,
        "netWgt": "",
        "primaryValue": value,
    } | cells


def write_comtrade(path, records):
    """Write as Comtrade's site does: cp1252, quoted, and with a comma after each row but not after the header."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(row.values() for row in records)
    path.write_bytes((",".join(records[0]) + "\r\n" + text.getvalue().replace("\r\n", ",\r\n")).encode("cp1252"))
    return path


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def ring(labels, years=(2003,)):
    """A user's own flows: each country to the next."""
    rows = [
        (year, a, b, 1.0 + at)
        for year in years
        for at, (a, b) in enumerate(zip(labels, [*labels[1:], labels[0]], strict=True))
    ]
    return pd.DataFrame(rows, columns=["year", "exporter", "importer", "value"])


def column(panel, name="value", year=None):
    """A panel's column by exporter and importer."""
    return panel.frame(year).set_index(["exporter", "importer"])[name]


def by_country(panel, name, year=None):
    return panel.frame(year).groupby("exporter")[f"{name}_exporter"].first().to_dict()


def positive(panel, name="value", year=None):
    values = column(panel, name, year)
    return values[values > 0].to_dict()


def noted(panel, *words):
    """Say whether one note has all the words."""
    return any(all(word in note for word in words) for note in panel.notes)
