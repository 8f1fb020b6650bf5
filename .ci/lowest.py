"""Prints the lowest version that pyproject.toml allows of each requirement, as pip constraints."""

import re
import tomllib
from itertools import chain
from pathlib import Path

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
project = settings["project"]
extras = project["optional-dependencies"].values()
for requirement in chain(settings["build-system"]["requires"], project["dependencies"], *extras):
    if requirement.startswith(f"{project['name']}["):
        continue
    floor = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
    if floor is None:
        raise SystemExit(f"pyproject.toml gives no lowest version in {requirement!r}")
    print(f"{floor[1]}=={floor[2]}")
