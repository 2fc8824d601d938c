"""Faults taught by example: python -m benchmarks.lessons [--data FOLDER] [--seed N]."""

import argparse
import json
import os
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.plant import Fault, load
from benchmarks.verdicts.scoring import judge
from benchmarks.verdicts.upsets import UPSETS, upset
from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag.plants._loop import FAULTY_SAMPLES, ONSET, simulate
from fidiag.plants._simulated import SIMULATED

EXAMPLE_SAMPLES = 800
MULTIPLES = (0.5, 1, 2)


def verdict(model, plant, fault, truth):
    asked = Fault(fault.record, fault.label, truth, None, fault.start, fault.end)
    return judge(model.diagnose(plant.dataset(fault.record)), asked).verdict


def row(title, verdicts, false=""):
    """First: the longest episode blames the true fault, whatever else it lists."""
    counts = Counter(each.outcome for each in verdicts)
    first = sum(v.truth.channel in v.told[0].episode.channels for v in verdicts if v.told)
    return [title, *map(str, (len(verdicts), first, *(counts[x] for x in OUTCOMES), false))]


def false_episodes(model, plant):
    return sum(len(fidiag.events(model.diagnose(plant.dataset(x)))) for x in plant.healthy)


def fitted(plant):
    return fidiag.fit(plant.dataset(*plant.train), trusted=plant.trusted)


def eastman(folder, remarks):
    plant = load(folder, "eastman")
    keys = json.loads((folder / "eastman.json").read_text(encoding="utf-8"))["examples"]
    with np.load(folder / "eastman.npz") as arrays:
        examples = {name: arrays[key] for name, key in keys.items()}
    model = fitted(plant)
    for name, record in examples.items():
        model = model.learn(plant.dataset(record), name=name)
    verdicts = [verdict(model, plant, fault, fault.label) for fault in plant.faults]
    yield row("Eastman, nine taught", verdicts, false_episodes(model, plant))

    misnamed = 0
    for fault in plant.faults:
        told = verdict(model.forget(fault.label), plant, fault, fault.label).told
        isolated = (each.episode.channels[0] for each in told if each.episode.verdict == "isolated")
        misnamed += any(name in examples for name in isolated)
    remarks.append(f"Eastman, each untaught in turn: {misnamed} isolated under another's name.")
    names = np.repeat(list(examples), [len(record) for record in examples.values()])
    peers = {"LDA": LinearDiscriminantAnalysis(), "QDA": QuadraticDiscriminantAnalysis(tol=1e-12)}
    for title, peer in peers.items():
        peer = make_pipeline(StandardScaler(), peer).fit(np.vstack(list(examples.values())), names)
        votes = [Counter(peer.predict(x.record[x.start : x.end])) for x in plant.faults]
        right = sum(
            v.most_common(1)[0][0] == x.label for v, x in zip(votes, plant.faults, strict=True)
        )
        remarks.append(f"{title}, by majority over the faulty samples: {right} of {len(votes)}.")


def day_tanks(folder):
    plant = load(folder, "day_tanks")
    (leak,) = (fault for fault in plant.faults if fault.channel is None)
    middle = (leak.start + leak.end) // 2
    model = fitted(plant).learn(plant.dataset(leak.record[leak.start : middle]), name="leak")
    second = Fault(leak.record[middle : leak.end], "leak", None, None, 0, leak.end - middle)
    found = [verdict(model, plant, second, "leak")]
    yield row("`day_tanks`, the leak's second half", found, false_episodes(model, plant))
    others = [verdict(model, plant, x, x.channel) for x in plant.faults if x.channel]
    yield row("`day_tanks`, the channels' faults", others)


def simulated(seed, remarks):
    found, false, refused = {multiple: [] for multiple in MULTIPLES}, 0, []
    channels = {"with": [], "without": []}
    for name, upsets in UPSETS.items():
        plant, steps = simulate(SIMULATED[name], seed), np.diag(list(upsets.values()))
        runs = upset(SIMULATED[name], np.kron([1, *MULTIPLES], steps), np.random.default_rng(seed))
        examples, *tests = np.split(runs, 1 + len(MULTIPLES))
        model = plain = fitted(plant)
        for label, record in zip(upsets, examples, strict=True):
            with suppress(fidiag.FidiagError):
                model = model.learn(plant.dataset(record[ONSET:][:EXAMPLE_SAMPLES]), name=label)
        refused += [label for label in upsets if label not in model.channels]
        false += false_episodes(model, plant)
        for multiple, records in zip(MULTIPLES, tests, strict=True):
            for label, record in zip(upsets, records, strict=True):
                if label in model.channels:
                    fault = Fault(record, label, None, None, ONSET, FAULTY_SAMPLES)
                    found[multiple].append(verdict(model, plant, fault, label))
        for key, each in (("with", model), ("without", plain)):
            channels[key] += [
                verdict(each, plant, x, x.channel)
                for x in plant.faults
                if x.kind in ("bias", "gain")
            ]
    for multiple, verdicts in found.items():
        yield row(f"Simulated upsets at {multiple:g} × the example", verdicts)
    yield row("Their channels' biases and gains, with the lessons", channels["with"], false)
    yield row("The same without them", channels["without"])
    remarks.append(f"Simulated examples that were refused: {', '.join(refused) or 'none'}.")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.lessons")
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given, remarks = parser.parse_args(), []
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    folder = given.data / "field"
    parts = (eastman(folder, remarks), day_tanks(folder), simulated(given.seed, remarks))
    header = ["Case", "Faults", "First", *map(str.capitalize, OUTCOMES), "False episodes"]
    print_table(header, (each for part in parts for each in part))
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
