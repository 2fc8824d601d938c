"""What a user is told about each fault, with no setting but `trusted`.

Run: python -m benchmarks.verdicts [GROUP or PLANT ...] [--seed N] [--each] [--data FOLDER]
[--tune | --pca | --paper]. --pca needs BibMon, from benchmarks/requirements.txt.
"""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.groups import GROUPS, MEASURED, USUAL_GROUPS, build
from benchmarks.verdicts.plant import Plant
from benchmarks.verdicts.scoring import Card, Judged, score
from fidiag._core.assessment.verdicts import OUTCOMES, Told

HEADER = (
    *("Plant", "Faults", *(name.capitalize() for name in OUTCOMES), "Right kind"),
    *("Median delay, samples", "False episodes", "Healthy samples", "Episodes before a fault"),
)


def counts(card: Card) -> list[int]:
    return [sum(each.verdict.outcome == name for each in card.faults) for name in OUTCOMES]


def row(title: str, cards: Sequence[Card]) -> list[str]:
    """Counts are totals, but shares are means over plants, so that each plant weighs the same."""
    table = np.array([counts(card) for card in cards])
    shares = (table / table.sum(axis=1, keepdims=True)).mean(axis=0)
    faults = [each for card in cards for each in card.faults]
    kinds = [each.verdict.right_kind for each in faults if each.verdict.right_kind is not None]
    delays = [each.delay for each in faults if each.verdict.outcome and each.delay is not None]
    return [
        title,
        str(table.sum()),
        *(f"{n} ({100 * share:.0f} %)" for n, share in zip(table.sum(axis=0), shares, strict=True)),
        f"{sum(kinds)} of {len(kinds)} ({100 * np.mean(kinds):.0f} %)" if kinds else "–",
        f"{np.median(delays):.0f}" if delays else "–",
        str(sum(card.false_episodes for card in cards)),
        f"{sum(card.healthy_samples for card in cards):,}",
        str(sum(each.early for each in faults)),
    ]


def said(told: Told) -> str:
    episode, kinds = told.episode, {blame.channel: blame.kind for blame in told.episode.blamed}
    suspects = ", ".join(
        f"{name} ({kinds[name]})" if name in kinds else name for name in told.suspects[:3]
    )
    more = f" and {len(told.suspects) - 3} more" if len(told.suspects) > 3 else ""
    return f"{episode.verdict} at {episode.start}–{episode.end + 1} {suspects}{more}".strip()


def fault_row(plant: str, judged: Judged) -> list[str]:
    """Of the episodes with the same verdict and first suspect, only the longest is spelt out."""
    distinct: dict[tuple[str, ...], Told] = {}
    for told in judged.verdict.told:
        distinct.setdefault((told.episode.verdict, *told.suspects[:1]), told)
    return [
        *(
            plant,
            judged.fault.label,
            judged.fault.channel or "process",
            judged.verdict.outcome or "–",
        ),
        "–" if judged.delay is None else str(judged.delay),
        str(len(judged.verdict.told)),
        "; ".join(map(said, distinct.values())) or "nothing",
    ]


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


def card_of(plant: Plant, given: argparse.Namespace) -> Card:
    if not given.pca:
        return score(plant, tune=given.tune, **{"support": (), "kinds": ()} if given.paper else {})
    from benchmarks.verdicts import pca

    return pca.score(plant)


def main() -> None:
    given = arguments()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    cards: dict[str, Card] = {}

    def plant_rows() -> Iterator[list[str]]:
        for asked in given.names:
            for name in GROUPS.get(asked, [asked]):
                cards[name] = card_of(build(name, given.data, given.seed), given)
                yield row(f"`{name}`", [cards[name]])
            if asked in GROUPS:
                yield row(f"**All {asked}**", [cards[name] for name in GROUPS[asked]])

    print_table(HEADER, plant_rows())
    print("\nA group's shares of outcomes are means over its plants.")
    lines = [
        fault_row(f"`{name}`", judged)
        for name, card in cards.items()
        for judged in card.faults
        if given.each or judged.fault.channel is None
    ]
    if lines:
        print_table(["Plant", "Fault", "Channel", "Outcome", "Delay", "Episodes", "Said"], lines)


if __name__ == "__main__":
    main()
