"""Run Python in a process of its own, and say what that cost."""

import subprocess
import sys
from typing import NamedTuple

# Linux counts a parent's memory into its child's peak, so a small process starts the command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.mebibytes:,.0f} MiB"


def command(*arguments: object) -> Cost:
    """That of a fidiag command, start-up included."""
    words = [sys.executable, "-c", LAUNCHER, "-m", "fidiag", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    output, _, last = done.stdout.strip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)
