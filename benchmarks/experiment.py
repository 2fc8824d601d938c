"""Whether a planned test pays, on the simulated plants, and whether its outlook holds.

Run: python -m benchmarks.experiment [PLANT ...] [--seed N] [--least] [--alone] [--moving]
[--sensors]

The controllers hold their set points, and nothing else excites their commands. Each plant is
fitted, runs the test that `fidiag.experiment` plans, and is fitted again. The faults come later,
without any test signal.
"""

import argparse
import warnings
import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.__main__ import counts
from benchmarks.verdicts.plant import Floats, Plant
from benchmarks.verdicts.scoring import Card, score_model
from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag.plants._benchmark import FAULT_SPREAD, LOOPS, held
from fidiag.plants._loop import Loop, run, simulate
from fidiag.plants._simulated import SIMULATED

# In percent of a command's travel.
AMPLITUDE = 5.0
# The test that is meant to fail moves one command by this share of what it needs, and no other.
TINY = 0.05
STAGES = ("before", "after", "after a tiny test")


def logged(loop: Loop, plant: Plant, signal: Floats, seed: int) -> Floats:
    """The plant's log under a test signal, which is time × input."""
    rng = np.random.default_rng([seed, zlib.crc32(loop.physics.__name__.encode()), 1])
    (log,) = run(loop, 1, len(signal), rng, dither=signal[:, : len(loop.commands)])
    names = [each.name for each in (*loop.commands, *loop.sensors)]
    return log[:, [names.index(name) for name in plant.inputs + plant.outputs]]


def trial(
    loop: Loop, given: argparse.Namespace
) -> tuple[dict[str, Card], dict[str, Mapping[str, str]]]:
    """By stage: the plant's score, and for each command whether it was to be told apart."""
    plant = simulate(loop, given.seed, command_spread=None if given.moving else FAULT_SPREAD)
    faults = [each for each in plant.faults if (each.channel in plant.outputs) == given.sensors]
    plant = replace(plant, faults=faults)
    model = fidiag.fit(plant.dataset(*plant.train), trusted=plant.trusted)
    tests = {"after": fidiag.experiment(model, amplitude=AMPLITUDE)}
    needed = tests["after"]["needed"].to_series()
    if needed.max() > 0 and given.least:
        tests["after"] = fidiag.experiment(model, amplitude=needed.fillna(AMPLITUDE))
    elif needed.max() > 0 and not (given.alone or given.sensors):
        tiny = {needed.idxmax(): TINY * needed.max()}
        tests["after a tiny test"] = fidiag.experiment(model, amplitude=tiny)
    cards = {"before": score_model(model, plant)}
    for stage, test in tests.items():
        log = logged(loop, plant, test["u"].values, given.seed)
        data = plant.dataset(*plant.train * (not given.alone), log)
        cards[stage] = score_model(fidiag.fit(data, trusted=plant.trusted), plant)
    return cards, {stage: test["told_apart"].to_series() for stage, test in tests.items()}


def row(title: str, stage: str, cards: list[Card]) -> list[str]:
    totals = np.sum([counts(card) for card in cards], axis=0)
    false = sum(card.false_episodes for card in cards)
    return [title, stage, str(totals.sum()), *map(str, totals), str(false)]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiment")
    parser.add_argument("names", nargs="*", default=list(SIMULATED), help=", ".join(LOOPS))
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--least", action="store_true", help="move only as much as is needed")
    parser.add_argument("--alone", action="store_true", help="fit on the test's log alone")
    parser.add_argument("--moving", action="store_true", help="let the set points move")
    parser.add_argument("--sensors", action="store_true", help="try the sensors' faults instead")
    given = parser.parse_args()
    if unknown := set(given.names) - set(LOOPS):
        parser.error(f"no plant {', '.join(sorted(unknown))}; choose from {', '.join(LOOPS)}")
    return given


def main() -> None:
    given = arguments()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    by_stage: dict[str, list[Card]] = defaultdict(list)
    # For each stage and outlook: whether each fault was named before the test, and after it.
    named: dict[tuple[str, str], list[tuple[bool, ...]]] = defaultdict(list)

    def rows():
        for name in given.names:
            cards, outlooks = trial(LOOPS[name] if given.moving else held(LOOPS[name]), given)
            for stage, card in cards.items():
                by_stage[stage].append(card)
                yield row(f"`{name}`", stage, [card])
            for stage, outlook in outlooks.items():
                for pair in zip(cards["before"].faults, cards[stage].faults, strict=True):
                    if (channel := pair[0].fault.channel) in outlook:
                        outcomes = tuple(each.verdict.outcome == "named" for each in pair)
                        named[stage, outlook[channel]].append(outcomes)
        yield from (row("**All**", stage, by_stage[stage]) for stage in STAGES if by_stage[stage])

    print_table(["Plant", "Fit", "Faults", *map(str.capitalize, OUTCOMES), "False"], rows())
    lines = []
    for (stage, outlook), pairs in sorted(named.items()):
        before, after = np.array(pairs).T
        won = f"{(after & ~before).sum()} of {(~before).sum()}"
        lines.append([stage, outlook, str(len(pairs)), str(before.sum()), str(after.sum()), won])
    header = ["Fit", "Told apart", "Faults", "Named before", "Named after", "Newly named"]
    if lines:
        print_table(header, lines)


if __name__ == "__main__":
    main()
