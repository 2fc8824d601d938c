"""Print pip constraints that pin each dependency to the lowest version pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

settings = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
project = tomllib.loads(settings)["project"]
extras = [each for extra in project["optional-dependencies"].values() for each in extra]
for requirement in project["dependencies"] + extras:
    if bound := re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
