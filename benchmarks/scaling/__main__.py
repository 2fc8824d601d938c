"""Time, memory and verdicts on long and on wide data.

Run `python -m benchmarks.scaling [length] [width] [--seed N] [--quick]`.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.scaling import width
from benchmarks.scaling.process import Cost, command
from benchmarks.scaling.records import write
from benchmarks.speed import CHANNELS, HORIZON, hardware

PARTS = ("length", "width")


def costs_at(samples: int) -> dict[str, Cost]:
    """Whole commands on a healthy CSV file."""
    with tempfile.TemporaryDirectory() as folder:
        log, model, page = (Path(folder, x) for x in ("log.csv", "model.zarr", "report.html"))
        options = write(log, samples, CHANNELS)
        costs = {
            "fit": command("fit", log, *options, "--horizon", HORIZON, "-o", model),
            "diagnose": command("diagnose", model, log, "--json"),
            "report": command("report", model, log, "-o", page),
        }
    if json.loads(costs["diagnose"].output)["samples"] != samples:
        raise SystemExit(f"diagnose did not see all {samples} samples.")
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling")
    parser.add_argument("parts", nargs="*", choices=[*PARTS, []])
    parser.add_argument("--seed", type=int, default=1, help="of the wide plants")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    given = parser.parse_args()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print(hardware())
    if "length" in (given.parts or PARTS):
        lengths = (20_000, 100_000) if given.quick else (1_000_000, 4_000_000)
        short, long = map(costs_at, lengths)
        print_table(
            ("Command", *(f"{count:,} samples" for count in lengths)),
            ((f"`{name}`", str(short[name]), str(long[name])) for name in short),
        )
    if "width" in (given.parts or PARTS):
        widths, samples = ((10, 25), 5000) if given.quick else ((10, 100, 300), 20_000)
        print_table(width.HEADER, (width.row(each, samples, given.seed) for each in widths))


if __name__ == "__main__":
    main()
