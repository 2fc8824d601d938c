"""What a user is told about each fault, with no setting but `trusted`.

Run: python -m benchmarks.verdicts [GROUP or PLANT ...] [--seed N] [--each] [--data FOLDER]
[--tune | --pca | --paper]. --pca needs BibMon, from benchmarks/requirements.txt.
"""

import argparse
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.groups import GROUPS, MEASURED, USUAL_GROUPS, build
from benchmarks.verdicts.scoring import Card
from fidiag._core.assessment.marks import figures
from fidiag._core.assessment.verdicts import OUTCOMES

HEADER = (
    *("Plant", "Faults", *(name.capitalize() for name in OUTCOMES), "Right kind"),
    *("Median delay, samples", "False episodes", "Healthy samples", "False beside a fault"),
)


def counts(card: Card) -> list[int]:
    return [sum(each.verdict.outcome == name for each in card.faults) for name in OUTCOMES]


def line(title: str, total: Mapping, plants: Sequence[Mapping], held_out: int) -> list[str]:
    """Counts are totals, but shares are means over plants, so that each plant weighs the same."""
    if total.get("failure"):
        return [title, total["failure"], *["–"] * (len(HEADER) - 2)]
    shares = np.mean([[each[name] / each["faults"] for name in OUTCOMES] for each in plants], 0)
    right, known, beside = total["right_kind"], total["known_kind"], total["false_beside_faults"]
    return [
        *(title, str(total["faults"])),
        *(f"{total[x]} ({100 * share:.0f} %)" for x, share in zip(OUTCOMES, shares, strict=True)),
        f"{right} of {known} ({100 * right / known:.0f} %)" if known else "–",
        "–" if np.isnan(total["delay"]) else f"{total['delay']:.0f}",
        *(str(total["false_episodes"] - beside), f"{held_out:,}", str(beside)),
    ]


def row(title: str, cards: Sequence[Card]) -> list[str]:
    total = figures([marks for card in cards for marks in card.marks])
    held_out = sum(card.healthy_samples for card in cards)
    return line(title, total, [figures(card.marks) for card in cards], held_out)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts")
    known = [*GROUPS, *(name for names in GROUPS.values() for name in names)]
    parser.add_argument("names", nargs="*", default=USUAL_GROUPS, help=", ".join(known))
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--each", action="store_true", help="add a line for each fault")
    method = parser.add_mutually_exclusive_group()
    method.add_argument("--tune", action="store_true", help="use tune in place of fit")
    method.add_argument("--pca", action="store_true", help="score BibMon's PCA in place of fidiag")
    method.add_argument("--paper", action="store_true", help="with support=() and kinds=()")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given = parser.parse_args()
    for name in given.names:
        if name not in known:
            parser.error(f"no group or plant {name!r}; choose from {', '.join(known)}")
        if set(GROUPS.get(name, [name])) & MEASURED and not given.data.is_dir():
            parser.error(f"no measured records in {given.data}; give their folder as --data")
    if given.seed < 0:
        parser.error("--seed must be 0 or more")
    if given.pca and not find_spec("bibmon"):
        parser.error("--pca needs BibMon: pip install -r benchmarks/requirements.txt")
    return given


def method(given: argparse.Namespace) -> object:
    if given.pca:
        from benchmarks.verdicts.pca import Pca

        return Pca
    if given.tune:
        return lambda healthy: fidiag.tune(healthy, trusted=healthy.attrs["trusted"])
    return {"support": (), "kinds": ()} if given.paper else {}


def main() -> None:
    given, faults = arguments(), []

    def plant_rows() -> Iterator[list[str]]:
        for asked in given.names:
            plants = {x: build(x, given.data, given.seed) for x in GROUPS.get(asked, [asked])}
            healthy = {name: plant.training() for name, plant in plants.items()}
            labelled = {name: plant.labelled() for name, plant in plants.items()}
            table = fidiag.compare({"method": method(given)}, healthy, labelled)
            faults.extend(fidiag.compared_faults(table).to_dict("records"))
            rows = table.loc["method"].to_dict("index")
            held_out = {name: sum(map(len, plant.healthy)) for name, plant in plants.items()}
            yield from (line(f"`{x}`", rows[x], [rows[x]], held_out[x]) for x in plants)
            if "all" in rows:
                each = [rows[name] for name in plants]
                yield line(f"**All {asked}**", rows["all"], each, sum(held_out.values()))

    print_table(HEADER, plant_rows())
    print("\nA group's shares of outcomes are means over its plants.")
    shown = ["plant", "channel", "kind", "outcome", "delay", "episodes", "said"]
    lines = [
        ["–" if pd.isna(x[n]) else f"{x[n]:g}" if n == "delay" else str(x[n]) for n in shown]
        for x in faults
        if given.each or pd.isna(x["outcome"])
    ]
    if lines:
        print_table([name.capitalize() for name in shown], lines)


if __name__ == "__main__":
    main()
