"""How long the command takes to start."""

import os
import re
import subprocess
import sys
import time
from statistics import median
from tempfile import TemporaryDirectory
from timeit import repeat

from benchmarks.running import table
from tests.support.running import TOCSIN, running_service


def _ready_after(folder: str) -> float:
    began, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
    with running_service("--data-dir", f"{folder}/data", env=env):
        return time.perf_counter() - began


def _seconds(*command: str) -> float:
    return median(repeat(lambda: subprocess.check_output(command), number=1, repeat=5))


def report() -> str:
    with TemporaryDirectory() as folder:
        first, *later = (_ready_after(folder) for _ in range(4))
    traced = [sys.executable, "-X", "importtime", *TOCSIN[1:], "--help"]
    imports = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    numeric = sorted(set(re.findall(r"\| +(numpy|scipy|numba)$", imports, re.MULTILINE)))
    rows = {
        "`tocsin serve`, until ready: the first start, which compiles": first,
        "A later start": median(later),
        f"`tocsin --help`, which imports {', '.join(numeric) or 'no numeric library'}": _seconds(
            *TOCSIN, "--help"
        ),
        "Python, importing NumPy and Numba": _seconds(sys.executable, "-c", "import numba"),
    }
    return table(["Command", "Time"], [[title, f"{x:.2f} s"] for title, x in rows.items()])
