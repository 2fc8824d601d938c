"""The diagnoser of single samples as a nonlinear python-control system.

python-control calls the output function several times a step, and with any state that it likes.
So both functions are pure, and all that is remembered lives in the state vector. Zeros begin a
record. A NaN would spread to every signal of an interconnection, so none is ever given out.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import control
import numpy as np

from fidiag._control.export import free_label, signal_labels
from fidiag._control.recovery import Recovery
from fidiag._core.checks import Floats
from fidiag._core.data.condition import SWITCH, Running, channel_for
from fidiag._core.data.dataset import require_finite
from fidiag._core.data.layout import Converter
from fidiag._core.data.signals import Block
from fidiag._core.model.filter import Carry
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine, Findings, Memory
from fidiag._errors import FidiagError

_SINGLE, _BY_CHANNEL = ("valid", "alarm", "statistic"), ("score", "faulty")
_INSTEAD = "Call monitor().step in a loop of your own instead."


def to_nlsys(engine: Engine, *, episodes: bool) -> Any:
    model, stepper = engine.model, _Stepper(engine)
    recovery = Recovery(model) if episodes else None
    inputs = signal_labels([*model.layout.channels, *stepper.columns])
    counts = dict.fromkeys(_SINGLE, 0) | dict.fromkeys(_BY_CHANNEL, len(model.channels))
    outputs = []
    for name, count in (counts | (recovery.counts if recovery else {})).items():
        label = free_label(name, inputs)
        outputs += [f"{label}[{at}]" for at in range(count)] or [label]

    @lru_cache(maxsize=8)
    def remembered(x: bytes, u: bytes) -> tuple[Floats, Floats, Floats]:
        return stepper.step(np.frombuffer(x), np.frombuffer(u))

    def step(x: Any, u: Any) -> tuple[Floats, Floats, Floats]:
        own = np.asarray(x[: stepper.size], float)
        return remembered(own.tobytes(), np.asarray(u, float).tobytes())

    def update(t: float, x: Any, u: Any, params: Any) -> Floats:
        state, _, sample = step(x, u)
        return np.append(state, recovery.update(x[stepper.size :], sample) if recovery else [])

    def output(t: float, x: Any, u: Any, params: Any) -> Floats:
        return np.append(step(x, u)[1], recovery.outputs(x[stepper.size :]) if recovery else [])

    return control.nlsys(
        update,
        output,
        inputs=inputs,
        outputs=outputs,
        states=stepper.size + (recovery.size if recovery else 0),
        dt=model.layout.dt or True,
        name="diagnoser",
    )


class _Stepper:
    """The state: the recent samples, which of them are known, the samples that the plant still
    needs to settle, what conversions look back on, and the memories of the classifier and of a
    filter."""

    def __init__(self, engine: Engine) -> None:
        self._engine, model = engine, engine.model
        self.columns = _further_columns(model)
        self._shape = model.horizon - 1, len(model.layout.channels)
        self._rows = (model.filter.depth - 1, model.filter.width) if model.filter else (0, 0)
        # One healthy window shows what the memories look like.
        classifier, carry = self._run(np.tile(model.operating_point, (model.horizon, 1)), None)[1]
        self._classifier = _Slot(f"classifier {model.classifier.recipe.name!r}", classifier)
        self._filter = _Slot(f"generator {model.generator.name!r}", carry and carry.state)
        sizes = [np.prod(self._shape), self._shape[0], 1, np.prod(self._rows)]
        sizes.append(2 * model.layout.memory * self._shape[1])
        *self._cuts, self.size = np.cumsum([*sizes, self._classifier.size, self._filter.size])
        self.size = int(self.size)

    def step(self, x: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The next state, the outputs, and the sample as far as it counts."""
        recent, known, wait, rows, logged, classifier, filter = np.split(x, self._cuts)
        recent = np.where(known[:, None] > 0.5, recent.reshape(self._shape), np.nan)
        converter = Converter(self._engine.model.layout)
        values, given = logged.reshape(2, *converter.recent.shape)
        converter.recent = np.where(given > 0.5, values, np.nan)
        sample, left = self._admitted(u, round(wait.item()), converter)
        window = np.vstack([recent, sample])
        carry = Carry(self._filter.unpack(filter), rows.reshape(self._rows))
        found, memory = self._run(window, Memory(self._classifier.unpack(classifier), carry))
        after = memory.filter or carry
        state = [window[1:], ~np.isnan(window[1:]).any(axis=1), left, after.rows]
        state += [converter.recent, ~np.isnan(converter.recent)]
        state += [self._classifier.pack(memory.classifier), self._filter.pack(after.state)]
        outputs = [getattr(found, name) for name in _SINGLE + _BY_CHANNEL]
        return _vector(state), _vector(outputs), sample

    def _run(self, window: Floats, memory: Memory | None) -> tuple[Findings, Memory]:
        found = Findings.blank(1, len(self._engine.model.channels))
        return found, self._engine.run(Block(window, np.zeros(len(window), bool)), memory, found)

    def _admitted(self, u: Floats, wait: int, converter: Converter) -> tuple[Floats, int]:
        layout = self._engine.model.layout
        sample, further = np.split(u, [len(layout.channels)])
        require_finite(sample[None], layout.channels, 0)
        converted = converter.feed(sample[None])[0]
        if layout.when is None:
            return converted, 0
        running = Running(layout.when, layout.channels, self._engine.model.horizon)
        running.wait = wait
        columns = dict(zip(self.columns, further, strict=True))
        return running.admitted(sample, columns, converted=converted), running.wait


class _Slot:
    """A plugin's memory as numbers of a fixed count. The first says whether there is any yet."""

    def __init__(self, owner: str, example: Any) -> None:
        self._owner, self._example = owner, example
        self._shapes = [leaf.shape for leaf in self._leaves(example)]
        self.size = 1 + sum(leaf.size for leaf in self._leaves(example))

    def pack(self, memory: Any) -> Floats:
        if memory is None:
            return np.zeros(self.size)
        leaves = list(self._leaves(memory))
        if [leaf.shape for leaf in leaves] != self._shapes:
            raise self._refusal("changes its size")
        return _vector([1, *leaves])

    def unpack(self, numbers: Floats) -> Any:
        return _like(self._example, iter(numbers[1:])) if numbers[0] > 0.5 else None

    def _leaves(self, memory: Any) -> Iterator[Any]:
        if isinstance(memory, dict | list | tuple):
            for part in memory.values() if isinstance(memory, dict) else memory:
                yield from self._leaves(part)
        elif memory is not None:
            leaf = np.asarray(memory if np.isscalar(memory) or type(memory) is np.ndarray else None)
            if leaf.dtype.kind not in "biuf" or not np.isfinite(leaf).all():
                raise self._refusal(f"holds a {type(memory).__name__} that is not finite numbers")
            yield leaf

    def _refusal(self, cause: str) -> FidiagError:
        return FidiagError(
            f"The memory of the {self._owner} {cause}, so it does not fit in the state vector of "
            f"a python-control system. {_INSTEAD}"
        )


def _like(example: Any, numbers: Iterator[float]) -> Any:
    """The next numbers, in the form of the example."""
    if example is None:
        return None
    if isinstance(example, dict):
        return {key: _like(part, numbers) for key, part in example.items()}
    if isinstance(example, list | tuple):
        return getattr(example, "_make", type(example))([_like(part, numbers) for part in example])
    leaf = np.fromiter(numbers, float, np.size(example)).reshape(np.shape(example))
    return leaf.astype(example.dtype) if isinstance(example, np.ndarray) else type(example)(leaf)


def _vector(parts: list[Any]) -> Floats:
    return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts], dtype=float))


def _further_columns(model: Model) -> list[str]:
    """What a running condition reads beside the channels."""
    when, channels = model.layout.when, model.layout.channels
    names = [name for name in when.names if channel_for(name, channels) is None] if when else []
    for name in names:
        for _, word in when.uses(name) if when else ():
            if isinstance(word, str) and word.strip().casefold() not in SWITCH:
                raise FidiagError(
                    f"The running condition compares {name!r} with the word {word!r}, and a "
                    f"python-control signal holds only numbers. {_INSTEAD}"
                )
    return names
