"""What a model keeps of the healthy plant, so as to follow a fault over time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.signals import Block
from fidiag._core.model.filter import Filter


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream:
    """One generator's residuals, a few rows for each `stride` samples, from scaled signals.

    Without a `filter`, rows[k] = offset + Σ response[lag]·signals[k − lag]. With one, that is
    their mean linearisation.
    """

    name: str
    #: lag × row × channel, newest lag first. A lag is one stride.
    response: Floats
    offset: Floats
    filter: Filter | None = None
    #: The filter's rows × the stream's, where the filter stacks the rows of a whole window.
    projection: Floats | None = None
    #: The model's channels that the filter reads.
    channels: Indices
    #: Added to the signals, for a filter that was fitted about another centre.
    shift: Floats | float = 0.0
    stride: int = 1
    #: How many samples it takes to forget its start.
    memory: int
    #: Whether `response` is the whole truth, wherever the plant is.
    linear: bool = True
    #: Whether its rows are its channels, each less an estimate from the others.
    stands_in: bool = False
    extrapolates: bool = False
    suits_feedback: bool = False
    #: Its rows and their variances on healthy samples that it was not fitted on, as
    #: `frames.in_frames` lays them out. Single precision is enough for their statistics.
    held_out: NDArray[np.float32]
    held_out_variance: NDArray[np.float32] | None = None

    def __post_init__(self) -> None:
        in_one_layout(self)

    @property
    def process_faults(self) -> Mapping[str, float]:
        return self.filter.process_faults if self.filter else {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Loops:
    """For each input."""

    #: Whether it answers the sensors from sample to sample.
    feedback: Flags
    #: The sensor that it answers most, or −1.
    controlled: Indices
    #: Whether that sensor fixes its moves, as at a set point that stood still.
    locked: Flags


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    """Signals are scaled as (value − `centre`) / the model's `scale`."""

    #: An excerpt of the healthy data, in the user's units. Empty for a plant that was given.
    healthy: Block
    centre: Floats
    streams: tuple[Stream, ...]
    loops: Loops
    #: For each channel, the share of a fault's evidence that its signature may fail to explain.
    signature_error: Floats

    @property
    def linear(self) -> bool:
        return all(stream.linear for stream in self.streams)

    @property
    def stand_in(self) -> Stream | None:
        """The stream that estimates each channel from the others."""
        return next((stream for stream in self.streams if stream.stands_in), None)
