"""The Diagnoser: the public face of a model."""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._api import learning, updating
from fidiag._api.assessing import assess
from fidiag._api.inputs import signals_of, uses_dask
from fidiag._core.checks import name_list, position, require_distinct
from fidiag._core.data.layout import labels
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis import result
from fidiag._core.diagnosis.estimation import estimate
from fidiag._core.diagnosis.monitor import Monitor
from fidiag._core.discernibility.taught import with_taught
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Analyzer, Configured
from fidiag._core.residuals.engine import Engine
from fidiag._core.residuals.expected import Expecter
from fidiag._errors import FidiagError, warn
from fidiag._plugins.registry import resolve
from fidiag._words.lessons import all_notes
from fidiag._words.summary import summary

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False)
class Diagnoser:
    """An immutable fault diagnoser. Get one from `fit`, `from_plant` or `load`."""

    _model: Model

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the commands."""
        return self._model.layout.inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the measurements."""
        return self._model.layout.outputs

    @property
    def channels(self) -> tuple[str, ...]:
        """What can be blamed: the inputs, the outputs, then any process or taught faults."""
        return self._model.channels

    @property
    def dt(self) -> float | None:
        """The sample time in seconds, if it is known."""
        return self._model.layout.dt

    @property
    def horizon(self) -> int:
        """The number of samples in a window."""
        return self._model.horizon

    @property
    def order(self) -> int | None:
        """The plant's number of states, as given or estimated."""
        return self._model.order

    @property
    def threshold(self) -> float:
        """The `statistic` above which a window raises an alarm."""
        return self._model.calibration.threshold

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits the trust in this diagnoser. Those that call for action were warned of."""
        return all_notes(self._model)

    @property
    def when(self) -> str | None:
        """The running condition, if it judges only while one holds."""
        return when.text if (when := self._model.layout.when) else None

    @property
    def types(self) -> dict[str, str]:
        """By signal, the type that was given or found. Any other is plain."""
        layout = self._model.layout
        return {**layout.types, **{each.name: each.type for each in layout.spare}}

    @property
    def read_options(self) -> dict[str, Any]:
        """The keywords with which `read` finds this diagnoser's channels, and their holes."""
        known = self._model.provenance
        kept = {key: copy(known.get(key)) or None for key in ("columns", "missing")}
        kept |= {"when": self.when} if self.when else {}
        kept |= {"types": dict(types)} if (types := self._model.layout.types) else {}
        return {"inputs": list(self.inputs), "outputs": list(self.outputs), **kept}

    @property
    def kernel(self) -> xr.DataArray:
        """The residual generator, over (residual, lag, channel), oldest lag first.

        Of a generator that runs itself, such as `nonlinear`, this is the linearisation.
        """
        coords = {
            "residual": result.residual_labels(self._model),
            "lag": np.arange(self.horizon),
            "channel": labels(self._model.layout.channels),
        }
        return xr.DataArray(self._model.kernel, coords, tuple(coords), name="kernel")

    @property
    def operating_point(self) -> xr.DataArray:
        """The constant signal about which the kernel takes deviations."""
        coords = {"channel": labels(self._model.layout.channels)}
        return xr.DataArray(self._model.operating_point, coords, "channel", name="operating_point")

    @property
    def singular_values(self) -> xr.DataArray:
        """Those that the generator examined, largest first. Empty if it gave none."""
        return xr.DataArray(self._model.singular_values, dims="direction", name="singular_values")

    def residuals(self, data: Any) -> xr.DataArray:
        """The residual over (time, residual). NaN where the window is not whole.

        Parameters
        ----------
        data
            A dataset that has the diagnoser's channels, or a python-control time response.
        """
        signals = self._signals(data)
        if uses_dask(signals.data):
            from fidiag._dask import diagnosis

            return diagnosis.residuals(self._engine, signals)
        return result.residuals(self._engine, signals)

    def diagnose(self, data: Any) -> xr.Dataset:
        """Say for each sample whether there is a fault, and where. Only the past is used.

        Parameters
        ----------
        data
            A dataset that has the diagnoser's channels, or a python-control time response.

        Returns
        -------
        A Dataset on the data's time axis, with

        - `valid(time)`: False while a record's first window fills, and where it holds a hole.
        - `paused(time)`, with a running condition: not valid, as the plant stands or settles.
        - `statistic(time)`, `threshold`, `alarm(time)`: detection.
        - `score(time, channel)`: the classifier's evidence, with or without an alarm.
        - `suspect(time, channel)`: under an alarm, every channel that cannot be ruled out.
        - `faulty(time, channel)`: under an alarm, the best explanation.
        - `unexplained(time)`: no explanation fits, so none is faulty and all are suspect.
        - `size(time, channel)`: where `faulty`, the fault's size in the channel's units.
        - `sustained(time)`: the evidence over time. Above 1, a fault is heard.
        - `judged(time)`: whether that evidence covers the sample, which it can despite holes.
        - `episode(time)` and `episode_…`: the running verdict, which `fidiag.events` reads.

        Examples
        --------
        >>> import fidiag
        >>> plant = fidiag.paper.repaired_plant()
        >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
        >>> fault = fidiag.Fault("y2", "bias", 2.0, start=200)
        >>> today = fidiag.simulate(plant, 400, noise=0.01, faults=fault, seed=1)
        >>> model.diagnose(today)["faulty"][-1].values.tolist()
        [False, False, True, False]
        """
        signals = self._signals(data)
        if uses_dask(signals.data):
            from fidiag._dask import diagnosis

            return diagnosis.diagnose(self._engine, signals)
        return result.diagnose(self._engine, signals)

    def discernibility(self, analyzer: str | Configured[Analyzer] = "intersection") -> xr.Dataset:
        """Say which faults can be told apart.

        Parameters
        ----------
        analyzer
            A plugin, by name or from `fidiag.analyzer`.

        Returns
        -------
        A Dataset with `dimension(channel, other)` of each intersection (ranks on the diagonal),
        the smallest principal `angle(channel, other)` in radians, the complex
        `zeros(channel, other, zero)` behind them, padded with NaN, whether a channel is
        `trusted`, and whatever the analyzer adds. Faults from `learn` are marked `taught`.
        """
        table = self._discern(analyzer)
        self._own_up_to_linearising()
        return table

    def estimate(self, data: Any, *, channels: str | Sequence[str] | None = None) -> xr.DataArray:
        """The fault signal over (time, channel), in each channel's units.

        Each channel is estimated as if it were the only faulty one, so read those that `diagnose`
        blames. `channels` names faults to estimate jointly instead. An estimate may use up to
        `horizon − 1` later samples. A taught fault has no signal. Two coordinates qualify it:

        - `uncertainty(channel)`: the standard deviation that noise gives each sample.
        - `hidden(channel)`: 0 to 1, the share of a fault that can go missing from the estimate
          because a zero of the plant hides its shape.

        Parameters
        ----------
        data
            A dataset that has the diagnoser's channels, or a python-control time response.
        """
        together, engine = None, self._engine
        if self._model.lessons.novel:
            engine = Engine(self._model.untaught())
        if channels is not None:
            names = name_list(channels, "channels")
            require_distinct(names)
            together = [position(name, engine.model.channels) for name in names] or None
        return estimate(engine, self._signals(data), together)

    def expected(self, data: Any) -> xr.DataArray:
        """What each channel should have read, over (time, channel), in its own units.

        A channel's own readings are never used, so this stands in for a sensor that is blank or
        frozen. A fault of one channel does spoil the values of the others, unless its readings are
        set to NaN. A sensor's value uses only the past, and an input's up to `horizon − 1` later
        samples. It is NaN while a record's first window fills, and where the others cannot tell.

        The coordinate `uncertainty(channel)` is the typical error while all is healthy. It is
        larger with further channels blank, and outside the range of the healthy data.

        Parameters
        ----------
        data
            A dataset that has the diagnoser's channels, or a python-control time response.

        Examples
        --------
        >>> import fidiag
        >>> plant = fidiag.paper.repaired_plant()
        >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
        >>> fault = fidiag.Fault("y2", "bias", 2.0, start=200)
        >>> today = fidiag.simulate(plant, 400, noise=0.01, faults=fault, seed=1)
        >>> error = today["y"].sel(output="y2") - model.expected(today).sel(channel="y2")
        >>> round(float(error[200:].mean()), 1)
        2.0
        """
        return self._expecter.expected(self._signals(data))

    def assess(
        self,
        healthy: Any,
        *,
        size: float = 1.0,
        faults: int | None = None,
        kinds: Any = None,
        seed: int | np.random.Generator | None = 0,
    ) -> xr.Dataset:
        """Say how well faults will be found, by injecting them into healthy data.

        No controller answers an injected fault, so a real one inside a loop can be harder. Given
        the data that it was fitted on, the diagnoser is refitted without each assessed part in
        turn. Of a wide model's data, only the last quarter may be assessed.

        Parameters
        ----------
        healthy
            A dataset of the healthy plant, at best one that the fit has not seen.
        size
            Of the faults that add to a channel, in its healthy spreads.
        faults
            The most ordinary faults to try. By default 60, and on more than 12 channels fewer, down
            to 5 at 40 channels. Five times the channels tries them all.
        kinds
            The kinds of fault to inject in place of the ordinary ones, such as ["backlash", "lag"].
        seed
            Draws the faults.

        Returns
        -------
        A Dataset. Each channel gets a bias, a drift, a halved gain and noise, and each sensor is
        frozen. The episodes that follow give

        - `verdict(channel, kind)`: named, listed, vague, missed or wrong. Empty if not tried.
        - `verdicts(outcome)`, `verdict_counts(channel, outcome)`, `episode_delay` and
          `right_kind`, as `fidiag.score` defines them.
        - `false_episodes`: in the `healthy_samples` as they are.

        Single samples are judged on a bias, a sine, a ramp and noise. These figures are NaN for
        trusted inputs and process faults:

        - `false_alarm_rate`: on the data as they are.
        - `smallest_fault(channel)`: the least size, in the channel's units, at which every
          waveform is alarmed and blamed on it in 90 % of samples. Infinite where there is none.
          `smallest_by_waveform(channel, waveform)` gives each waveform's own.
        - For faults of `size` times each channel's healthy spread, which is `size(channel)`:
          `accuracy(channel)`, `confusion(channel, blamed)`, `detection_rate(channel)` and
          `delay(channel)` in samples, as `fidiag.score` defines them.
        """
        return assess(self._model, self._signals(healthy), size, faults, seed, kinds)

    def learn(self, data: Any, *, name: str | None = None) -> "Diagnoser":
        """A new diagnoser that also knows the fault in these data, at this size or another.

        It warns if the example cannot be told from a channel's fault or from an earlier lesson.
        An example that is too short, or raises no episode, is a FidiagError.

        Parameters
        ----------
        data
            A confirmed example, at best a few hundred samples from the fault's onset on. If the
            dataset has labels, `fault(time, channel)`, only the labelled samples count.
        name
            What episodes are to call the fault. A channel's name teaches what that channel's
            fault looks like, and a taught name gets a further example. Without a name, every
            labelled fault is taught under its label.

        Examples
        --------
        >>> import numpy as np, fidiag
        >>> rng = np.random.default_rng(0)
        >>> def log(leak):
        ...     pump = rng.standard_normal(1500)
        ...     flows = np.outer(pump, [1, 2, 3]) - np.multiply(leak, [0, 1, 2])
        ...     return fidiag.dataset(pump, flows + 0.3 * rng.standard_normal((1500, 3)))
        >>> model = fidiag.fit(log(0), horizon=3).learn(log(1), name="leak")
        >>> episode = fidiag.events(model.diagnose(log(2))).iloc[0]
        >>> print(episode["channel"], episode["verdict"], round(episode["size"]))
        leak isolated 2
        """
        return Diagnoser(learning.learn(self._model, self._signals(data), name))

    def forget(self, name: str) -> "Diagnoser":
        """A new diagnoser without the examples that were taught under one name.

        Parameters
        ----------
        name
            One of those in `lessons`.
        """
        return Diagnoser(learning.forget(self._model, name))

    @property
    def lessons(self) -> pd.DataFrame:
        """One row for each example that `learn` was given.

        It has its `name`, the channels and earlier lessons that are `alike`, and where it came
        from: the `source` file if known, `record`, `start`, `end`, `samples` and their `digest`.
        `kind` and `size` are those of its label.
        """
        return learning.lesson_table(self._model)

    def update(self, healthy: Any, *, episode: int | Sequence[int] | None = None) -> "Diagnoser":
        """A new diagnoser that knows these data to be healthy too. No old log is needed.

        It keeps the settings, the lessons and the seasons that it knew. Where old and new data
        disagree under the same conditions the new win, and a warning says what moved. It also
        warns if the data look like a plain fault, or if the new diagnoser still tells their
        episodes.

        Parameters
        ----------
        healthy
            A dataset, which may be cut to a stretch of a log.
        episode
            Take only these episodes of the data, by the `id` that `events` gives them.

        Examples
        --------
        >>> import fidiag
        >>> plant = fidiag.paper.repaired_plant()
        >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
        >>> model = model.update(fidiag.simulate(plant, 500, noise=0.01, seed=1))
        >>> model.updates["samples"].tolist()
        [500]
        """
        return Diagnoser(updating.update(self._model, self._signals(healthy), episode))

    @property
    def updates(self) -> pd.DataFrame:
        """One row for each `update`: its `source` file if known, `start`, `end` and `samples`,
        the `episodes` that were chosen, sentences on what `moved`, and the data's `digest`."""
        return updating.update_table(self._model)

    @property
    def provenance(self) -> dict[str, Any]:
        """Which data this diagnoser rests on.

        Of the data that it was fitted on: their `digest`, as `fidiag.digest` gives it, the files
        in `sources`, the `records` if `load` picked some, `start`, `end` and `samples`. The lists
        `updates` and `lessons` say the same of later data, and `fidiag` is the release.
        """
        known = self._model.provenance
        fitted: dict[str, Any] = {
            "digest": known.get("digest"),
            "sources": [],
            "start": None,
            "end": None,
        }
        fitted |= {"samples": known.get("samples"), **known.get("origin", {})}
        lessons = [{"name": each.name, **each.origin} for each in self._model.lessons.each]
        later = {"updates": known.get("updates", []), "lessons": lessons}
        return deepcopy(fitted | later | {"fidiag": known.get("fidiag")})

    def monitor(self, *, wait: float | None = None) -> Monitor:
        """An object whose `step(u, y)` diagnoses one sample at a time.

        Parameters
        ----------
        wait
            How many seconds a step waits for the episodes. A longer test goes on in the
            background, and `sustained` and `episode` follow some steps late; `events()` is never
            late. By default it is `math.inf` up to 64 channels, and 0.25 ms a channel beyond.

        Examples
        --------
        >>> import fidiag
        >>> plant = fidiag.paper.repaired_plant()
        >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
        >>> fault = fidiag.Fault("y2", "bias", 2.0, start=200)
        >>> today = fidiag.simulate(plant, 400, noise=0.01, faults=fault, seed=1)
        >>> monitor = model.monitor()
        >>> steps = [monitor.step(u, y) for u, y in zip(today["u"].values, today["y"].values)]
        >>> steps[-1].alarm, monitor.events()["channel"].tolist()
        (True, ['y2'])
        """
        return Monitor(self._engine, wait)

    def to_control(self) -> "control.StateSpace":
        """The residual generator, from deviations about `operating_point` to residuals."""
        from fidiag._control.export import to_statespace

        self._own_up_to_linearising()
        return to_statespace(self._model)

    def to_nlsys(self, *, episodes: bool = False) -> "control.NonlinearIOSystem":
        """The diagnoser as a discrete system, from raw signals to the alarm and the scores.

        Its inputs are the channels by name, and any other column of the running condition. Its
        outputs are those of `diagnose`: `valid`, `alarm`, `statistic`, and `score[i]` and
        `faulty[i]` for each of `channels`. All are 0 where `valid` is. A state of zeros begins a
        record.

        Parameters
        ----------
        episodes
            Also give what a controller needs to carry on, as of the sample before: `episode`, the
            open one's id or 0; `blamed[i]`, 1 while it isolates that channel; `estimate[i]`, that
            fault in the channel's units; and `expected[i]`, what a logged channel should have read.
        """
        from fidiag._control.whole import to_nlsys

        return to_nlsys(self._engine, episodes=episodes)

    def fault_response(self, frequencies: Any = None) -> xr.DataArray:
        """The gain from a sinusoidal fault to the residual, over (frequency, channel).

        Parameters
        ----------
        frequencies
            In Hz, or in cycles a sample without a sample time. By default up to half the rate.
        """
        from fidiag._control.export import fault_response

        self._own_up_to_linearising()
        return fault_response(self._model.untaught(), frequencies)

    def __repr__(self) -> str:
        return "\n".join(
            ["<fidiag.Diagnoser>", *(f"  {key:<12}{text}" for key, text in summary(self._model))]
        )

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{key}</th><td {cell}>{escape(text)}</td></tr>"
            for key, text in summary(self._model)
        )
        # The classes keep a notebook's MathJax from typesetting a name such as $x$.
        plain = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<table {plain}><caption>fidiag.Diagnoser</caption>{rows}</table>"

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._model)

    @cached_property
    def _expecter(self) -> Expecter:
        return Expecter(self._model)

    def _discern(self, analyzer: str | Configured[Analyzer]) -> xr.Dataset:
        chosen: Analyzer = resolve("analyzer", analyzer).component
        table = with_taught(chosen.analyze(self._model.untaught().dictionaries), self._model)
        return table.assign(trusted=table["channel"].isin(self._model.trusted))

    def _own_up_to_linearising(self) -> None:
        if self._model.filter is not None:
            warn(
                f"This describes the linearisation of the {self._model.generator.name!r} generator "
                f"about the healthy data, over {self.horizon} samples, not the generator itself."
            )

    def _signals(self, data: Any) -> Signals:
        return signals_of(data).matching(self._model.layout)


def model_of(diagnoser: object) -> Model:
    if not isinstance(diagnoser, Diagnoser):
        found = type(diagnoser).__name__
        raise FidiagError(f"A Diagnoser is needed, not {found}. Get one from fidiag.fit or load.")
    return diagnoser._model
