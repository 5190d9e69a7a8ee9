"""Print the lowest versions that pyproject.toml allows, as requirements for pip.

    python .ci/lowest.py core test      # the dependencies, and those of the extra `test`

They are exact, since a resolver that only prefers low versions passes over a minimum that it cannot install.
"""

import sys
import tomllib
from pathlib import Path

if __name__ == "__main__":
    text = (Path(__file__).resolve().parent.parent / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    groups = {"core": project["dependencies"], **project["optional-dependencies"]}
    for name in sys.argv[1:]:
        for requirement in groups[name]:
            versions, semicolon, condition = requirement.partition(";")
            print(versions.replace(">=", "==") + semicolon + condition)
