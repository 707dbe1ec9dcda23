"""Print pip constraints that hold each of the users' dependencies at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [names for extra, names in project["optional-dependencies"].items() if extra not in ("bench", "dev")]
for requirement in (*project["dependencies"], *(name for names in extras for name in names)):
    bounded = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if not bounded:
        sys.exit(f"pyproject.toml gives no lower bound for {requirement}.")
    print(f"{bounded[1]}=={bounded[2]}")
