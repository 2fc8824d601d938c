"""Run this code, or the release's, in a process of its own, and say what that cost."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "4b94953"
ROOT = Path(__file__).parents[2]
# Linux counts a parent's memory into its child's peak, so a small process starts the command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-P", *sys.argv[1:]], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    mebibytes: float


@dataclass(frozen=True)
class Version:
    root: Path

    def command(self, *arguments: object) -> tuple[Cost, str]:
        """The cost of a fidiag command, start-up included, and its output."""
        return self._python("-m", "fidiag", *arguments)

    def job(self, name: str, *arguments: object) -> tuple[Cost, dict[str, Any]]:
        """The cost of a function of `jobs.py`, and what it reports."""
        cost, output = self._python(Path(__file__).with_name("jobs.py"), name, *arguments)
        return cost, json.loads(output)

    def _python(self, *arguments: object) -> tuple[Cost, str]:
        path = os.pathsep.join(map(str, (self.root, self.root / "plugins")))
        done = subprocess.run(
            [sys.executable, "-c", LAUNCHER, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        output, _, last = done.stdout.strip().rpartition("\n")
        seconds, processor_seconds, peak = map(float, last.split())
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Cost(seconds, processor_seconds, peak / unit), output


NEW = Version(ROOT)


def release(folder: Path) -> Version:
    """Take the release out of git, with its own list of plugins, and compile it as pip would."""
    packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if packed.returncode:
        raise SystemExit(f"This needs a clone with commit {RELEASE}: {packed.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    plugins = "".join(f"{name} = {to}\n" for name, to in project["entry-points"]["fidiag"].items())
    (about := folder / "fidiag-0.1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: fidiag\nVersion: 0.1.0\n")
    (about / "entry_points.txt").write_text(f"[fidiag]\n{plugins}")
    sources = (folder / "fidiag", folder / "plugins")
    subprocess.run([sys.executable, "-m", "compileall", "-q", *sources], check=True)
    return Version(folder)
