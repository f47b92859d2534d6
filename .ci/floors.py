"""Print each dependency of pyproject.toml pinned to its floor, as a requirements file for pip."""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS = ("dask", "excel", "parquet")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in EXTRAS:
    requirements += project["optional-dependencies"][extra]

for requirement in requirements:
    floor = re.match(r"([\w.-]+)[^;]*?>=\s*([\d.]+)", requirement)
    if not floor:
        sys.exit(f"pyproject.toml gives no floor for {requirement!r}. Write it as 'name>=version'.")
    print(f"{floor[1]}=={floor[2]}")
