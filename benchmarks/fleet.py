"""Fleets: the real air boxes, simulated tanks with known faults, and the rate and memory.

python -m benchmarks.fleet boxes | ranking [SEED ...] | peers | scale PLANTS [--workers N]
"""

import argparse
import os
import resource
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np
import xarray as xr

import fidiag
from fidiag._core.data.signals import Block
from fidiag._core.fleet.peers import differences
from fidiag._core.fleet.profile import Profile, profile_of
from fidiag.plants._loop import run
from fidiag.plants._simulated import SIMULATED

INPUTS, OUTPUTS = ["pump", "heater"], ["level", "outflow", "pressure", "temperature"]
CHANNELS = INPUTS + OUTPUTS
_NOISE, _SETTLING = np.array([0.005, 0.005, 0.05, 0.05]), 200


@dataclass(frozen=True)
class Damage:
    """From `start` on, the channel becomes `gain`·value + `offset`, or is `frozen`."""

    channel: str
    start: int = 0
    gain: float = 1.0
    offset: float = 0.0
    frozen: bool = False


def tank(
    seed: list[int], run: int, samples: int, damage: Damage | None = None, upset: range = range(0)
) -> xr.Dataset:
    """A heated tank that drains through an orifice. In an `upset`, its feed is 8 K colder.

    `seed` draws its five parameters, each with a standard deviation of 10 %, cut at twice that.
    """
    own, rng = np.random.default_rng(seed), np.random.default_rng([*seed, run])
    pump, orifice, area, heater, density = 1 + 0.1 * own.standard_normal(5).clip(-2, 2)
    total, delay = samples + _SETTLING, own.integers(20)
    commands = rng.uniform(30, 70, (total // 15 + 1, 2)).repeat(15, axis=0)[:total]
    at = -1 if damage is None else CHANNELS.index(damage.channel)
    start = 0 if damage is None or not damage.start else damage.start + _SETTLING
    acting, feed = commands / 50, np.full(total, 15.0)
    feed[upset.start + _SETTLING + delay : upset.stop + _SETTLING + delay] -= 8
    if damage and at < 2:
        acting[start:, at] = damage.gain * acting[start:, at] + damage.offset / 50
    level, warmth, rows = 1.0, 35.0, []
    for (flow, power), cold in zip((acting * [pump, heater]).tolist(), feed.tolist(), strict=True):
        outflow = orifice * level**0.5
        rows.append((level, outflow, 9.81 * density * level, warmth))
        warmth += (flow * (cold - warmth) + 20 * power) / (8 * area * max(level, 0.3))
        level = max(level + (flow - outflow) / (8 * area), 0.01)
    y = np.array(rows) + _NOISE * rng.standard_normal((total, 4))
    if damage and at >= 2:
        changed = damage.gain * y[start:, at - 2] + damage.offset
        y[start:, at - 2] = changed[0] if damage.frozen else changed
    return fidiag.dataset(
        commands[_SETTLING:], y[_SETTLING:], dt=60.0, inputs=INPUTS, outputs=OUTPUTS
    )


def _old_fault(rng: np.random.Generator) -> Damage:
    """A gain of 0.4 on any channel, or a sensor that reads 80 % of its usual value too high."""
    usual = dict(zip(OUTPUTS, (1, 1, 9.81, 35), strict=True))
    channel = str(rng.choice(CHANNELS))
    if channel in usual and rng.random() < 0.5:
        return Damage(channel, offset=0.8 * usual[channel])
    return Damage(channel, gain=0.4)


def ranking(seed: int, plants: int = 50) -> None:
    """One upset in all plants, three new faults and two old ones."""
    rng = np.random.default_rng(seed)
    chosen, starts = rng.choice(plants, 5, replace=False), rng.integers(200, 1200, 3).tolist()
    new = [
        Damage("level", starts[0], offset=0.15),
        Damage("pump", starts[1], gain=0.75),
        Damage("pressure", starts[2], frozen=True),
    ]
    faults = dict(zip(chosen.tolist(), [_old_fault(rng), _old_fault(rng), *new], strict=True))
    old = {at: each for at, each in faults.items() if not each.start}
    fleet = fidiag.fit_fleet({at: tank([seed, at], 0, 2000, old.get(at)) for at in range(plants)})
    table = fleet.events(
        {at: tank([seed, at], 1, 1500, faults.get(at), range(600, 750)) for at in range(plants)}
    )
    first = table.drop_duplicates("plant").head(5)
    truth = {str(at): each.channel for at, each in faults.items()}
    right = sum(truth.get(row.plant) == row.channel for row in first.itertuples())
    own = table[~table["shared"] & (table["verdict"] != "unfamiliar")]
    print(f"seed {seed}: {faults}")
    print(own[["plant", "start", "verdict", "channel", "kind", "ongoing"]].to_string())
    print(
        f"Of the first five, {first['plant'].isin(list(truth)).sum()} are faulty and {right} have "
        f"the right channel. {table['plant'][table['shared']].nunique()} plants share an episode, "
        f"and {own['plant'][~own['plant'].isin(list(truth))].nunique()} sound ones have their own."
    )


def peers(seeds: range) -> None:
    """The comparison alone, on fleets with two old faults each."""
    for plants in (8, 20, 50):
        counts: Counter[str] = Counter()
        for seed in seeds:
            rng = np.random.default_rng(seed)
            faults = {at: _old_fault(rng) for at in (0, 1)}
            logs = (tank([seed, at], 0, 1000, faults.get(at)) for at in range(plants))
            records = [np.hstack([each["u"], each["y"]]) for each in logs]
            truth = {at: CHANNELS.index(each.channel) for at, each in faults.items()}
            counts += _compared(records, 2, truth)
        print(f"{len(seeds)} fleets of {plants} tanks: {dict(counts)}")
    counts = Counter()
    for loop in SIMULATED.values():
        rng, inputs = np.random.default_rng(seeds[0]), len(loop.commands)
        records = run(loop, 50, 2000, rng)
        # These plants have no parameters to vary, so each channel's scale is varied instead.
        records *= 1 + 0.1 * rng.standard_normal((50, 1, records.shape[2])).clip(-2, 2)
        truth = dict(enumerate(rng.integers(inputs, records.shape[2], 2).tolist()))
        for at, channel in truth.items():
            records[at, :, channel] *= 0.4
        counts += _compared(list(records), inputs, truth)
    print(f"{len(SIMULATED)} fleets of 50 plants under control: {dict(counts)}")


def _compared(records: list[np.ndarray], inputs: int, truth: dict[int, int]) -> Counter[str]:
    rows = [profile_of(Block(x, np.arange(len(x)) == 0), inputs).flat() for x in records]
    found = differences(Profile.of_flat(np.array(rows), inputs, records[0].shape[1] - inputs))
    counts = Counter(false=len(found.keys() - truth.keys()), sound=len(records) - len(truth))
    for at, channel in truth.items():
        if (each := found.get(at)) is None:
            counts["missed"] += 1
        elif each.channel == channel and not each.rivals:
            counts["named"] += 1
        else:
            counts["listed" if channel in (each.channel, *each.rivals) else "wrong"] += 1
    return counts


def boxes() -> None:
    path = Path(os.environ.get("FIDIAG_DATA", "../shared/data"), "fleet/terminal_units.parquet")
    sides = {"inputs": ["DmprPos", "HtgPct"], "outputs": ["AirFlow", "DschAirTemp", "RmTemp"]}
    fleet = fidiag.fit_fleet(path, key="box", end="2025-02-17", **sides)
    table = fleet.events(path, key="box", start="2025-02-18")
    shown = ["plant", "start", "end", "verdict", "channel", "kind", "shared", "ongoing"]
    print(table[shown].to_string())


class Small(Mapping[int, xr.Dataset]):
    """Small tanks, made on demand. In the later logs, every hundredth has a bias."""

    def __init__(self, plants: int, later: bool) -> None:
        self._plants, self._later = plants, later

    def __len__(self) -> int:
        return self._plants

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._plants))

    def __getitem__(self, at: int) -> xr.Dataset:
        damage = Damage("level", 150, offset=0.15) if self._later and at % 100 == 7 else None
        data = tank([0, at], self._later, 300 if self._later else 600, damage)
        return data.sel(output=OUTPUTS[:3], input=INPUTS[:1])


def scale(plants: int, workers: int) -> None:
    """Times are those of this process's CPU, or with workers those of the clock."""
    clock = time.perf_counter if workers else time.process_time

    def watching(done: int, total: int) -> None:
        if done in (total // 10, total // 2, total):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(
                f"  {done:,} plants: {peak / 2 ** (10 + 10 * (sys.platform == 'darwin')):.0f} MiB"
            )

    with ExitStack() as stack:
        if workers:
            from distributed import Client

            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            stack.enter_context(Client(n_workers=workers, **local))
        start = clock()
        fleet = fidiag.fit_fleet(Small(plants, False), horizon=5, progress=watching)
        print(f"fit: {((middle := clock()) - start) / plants:.3f} s a plant")
        table = fleet.events(Small(plants, True), progress=watching)
        print(f"events: {(clock() - middle) / plants:.3f} s a plant")
    watching(plants, plants)
    print(table.groupby(["verdict", "channel", "shared"], dropna=False).size().to_string())
    biased = table[table["plant"].astype(int) % 100 == 7]
    print(f"biases named: {((biased['channel'] == 'level') & ~biased['shared']).sum()}")
    print("digest of the table:", sha256(table.round(6).to_csv().encode()).hexdigest()[:16])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["boxes", "ranking", "peers", "scale"])
    parser.add_argument("numbers", type=int, nargs="*", help="seeds, or the number of plants")
    parser.add_argument("--workers", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    if given.what == "boxes":
        boxes()
    elif given.what == "ranking":
        for seed in given.numbers or range(3):
            ranking(seed)
    elif given.what == "peers":
        peers(range(first := [*given.numbers, 0][0], first + 20))
    else:
        scale([*given.numbers, 1000][0], given.workers)


if __name__ == "__main__":
    main()
