"""A plant's runs as arrays: healthy records, and faulty ones with the truth."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fidiag._core.checks import Floats
from fidiag._core.data.dataset import dataset
from fidiag._core.data.layout import labels
from fidiag._core.data.truth import Label, with_labels


@dataclass(frozen=True)
class Fault:
    """A record with one fault, from sample `start` to just before `end`.

    `channel` is None for a process fault, and `kind` where none of fidiag's kinds applies.
    """

    record: Floats
    label: str
    channel: str | None
    kind: str | None
    start: int
    end: int
    #: As `fidiag.Fault` counts it.
    size: float | None = None


@dataclass(frozen=True)
class Plant:
    """Every record is time × (inputs, then outputs). `healthy` is held out of the fit."""

    dt: float
    inputs: list[str]
    outputs: list[str]
    trusted: list[str]
    train: list[Floats]
    healthy: list[Floats]
    faults: list[Fault]

    def dataset(self, *records: Floats) -> xr.Dataset:
        return dataset(
            [record[:, : len(self.inputs)] for record in records],
            [record[:, len(self.inputs) :] for record in records],
            dt=self.dt,
            inputs=self.inputs,
            outputs=self.outputs,
        )

    def training(self) -> xr.Dataset:
        return self.dataset(*self.train).assign_attrs(trusted=list(self.trusted))

    def labelled(self) -> xr.Dataset:
        """The held-out healthy records, then the faulty ones. A process fault goes by its label."""
        records = [*self.healthy, *(each.record for each in self.faults)]
        firsts = np.cumsum([0, *map(len, records)]).tolist()
        found = [
            Label(x.channel or x.label, at + x.start, at + x.end, {"kind": x.kind, "size": x.size})
            for x, at in zip(self.faults, firsts[len(self.healthy) : -1], strict=True)
        ]
        names = list(dict.fromkeys([*self.inputs, *self.outputs, *(x.channel for x in found)]))
        marks = np.zeros((firsts[-1], len(names)), bool)
        for each in found:
            marks[each.start : each.stop, names.index(each.channel)] = True
        data = self.dataset(*records).assign_coords(channel=labels(names))
        return with_labels(data.assign(fault=(("time", "channel"), marks)), found)
