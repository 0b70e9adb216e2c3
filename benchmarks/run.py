"""Run a benchmark by its name, on the installed ldpde: python benchmarks/run.py NAME [ARGUMENTS].

`quality/` measures what is found and for how many evaluations, `speed/` measures time and memory,
and `problems/` holds the sets of problems that both use.
"""

import os
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SCRIPTS = {path.stem: path for kind in ("quality", "speed") for path in FOLDER.glob(f"{kind}/*.py")}

if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or [""]
    if name not in SCRIPTS:
        sys.exit(f"{__doc__}\nThe names are: {', '.join(sorted(SCRIPTS))}")
    # The checkout itself stays off the path, since its unbuilt sources would hide the package.
    paths = [str(FOLDER), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    os.execve(sys.executable, [sys.executable, "-P", SCRIPTS[name], *arguments], environment)
