"""What a fault kind must do."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.events import events
from fidiag._api.fitting import fit
from fidiag._core.checks import Floats
from fidiag._core.isolation.setup import Kind
from fidiag._core.model.kinds import Effect, Family, Shape, Trace, Wording, typical_fault
from fidiag._words.quantities import amount
from fidiag.testing._records import HORIZON, record
from fidiag.testing._suite import Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
_SAMPLES, _ONSET = 900, 400


def _effect(subject: Subject, sound: Floats, samples: int = _SAMPLES - _ONSET) -> Effect:
    kind = subject.make()
    fault = typical_fault(kind, sound, float(sound.std()))
    fault.kind = subject.name
    effect = kind.effect(fault, samples, np.random.default_rng(0))
    require(isinstance(effect, Effect), "effect() must return a fidiag.plugin.Effect.")
    for part in (effect.gain, effect.offset):
        require(
            np.shape(part) in ((), (samples,)) and np.isfinite(part).all(),
            f"Its gain and offset must each be a finite number, or {samples} of them.",
        )
    return effect  # type: ignore[no-any-return]


def _spoilt(subject: Subject, sound: Floats, other: Floats | None = None) -> Floats:
    effect, values = _effect(subject, sound), sound.copy()
    later = (other if effect.swapped and other is not None else sound)[_ONSET:]
    values[_ONSET:] = sound[_ONSET - 1] if effect.held else effect.gain * later + effect.offset
    for k in range(_ONSET, len(values)) if effect.step else ():
        values[k] = effect.step(values[k], values[k - 1])  # type: ignore[misc]
    return values


def _trace(values: Floats, *, actuator: bool) -> Trace:
    repeats = int(np.argmax(np.append(values[::-1], np.nan) != values[-1])) - 1
    known: dict[str, Any] = {"centre": 0.0, "spread": 1.0, "dt": 1.0, "healthy_repeats": 0}
    other = Trace(values=_sound()[::-1].copy(), actuator=False, repeats=0, **known)
    others = {} if actuator else {"other": other}
    return Trace(values=values, actuator=actuator, repeats=repeats, others=others, **known)


def _shapes(kind: Kind, trace: Trace, onset: int) -> Iterator[Shape]:
    for each in kind.shapes(trace, onset):
        if isinstance(each, Family):
            yield from (kind.member(each, trace, onset, float(x)) for x in each.values)
        else:
            yield each


def _sound() -> Floats:
    return np.random.default_rng(0).standard_normal(_SAMPLES)


@SUITE.check
def effect(subject: Subject) -> None:
    """For faults of several lengths, each made twice from one seed."""
    for samples in (1, 2, 300):
        one, other = (_effect(subject, _sound(), samples) for _ in range(2))
        require(
            close(one.offset, other.offset) and close(one.gain, other.gain),
            "The two differ. Draw only from the generator that it is given.",
        )


@SUITE.check
def shapes(subject: Subject) -> None:
    """On a sensor and an actuator, moving or at rest, with onsets from first to last."""
    kind, count = Kind(subject.configured()), 0
    for values in (_spoilt(subject, _sound()), np.zeros(_SAMPLES)):
        for trace in (_trace(values, actuator=False), _trace(values, actuator=True)):
            intact = unchanged(trace)
            for shape in (
                x for onset in (0, _ONSET, _SAMPLES - 2) for x in _shapes(kind, trace, onset)
            ):
                signals = [x for x in (shape.scaled, shape.fixed) if isinstance(x, np.ndarray)]
                require(
                    not any(each[: shape.onset].any() for each in signals),
                    "A shape is not zero before its onset. Multiply it by sign(trace.ages(onset)).",
                )
                count += bool(np.isfinite(kind.amount(shape, 0.3)))
            require(intact(), "It changed the trace. Work on a copy.")
    require(count, "It gives no shape with a finite amount, so it could never be recognised.")


@SUITE.check
def phrase(subject: Subject) -> None:
    """For each role and either sign."""
    for role in ("sensor", "actuator", ""):
        for size in (-0.5, 2.0):
            words: dict[str, Any] = {"quantity": amount, "rate": amount, "confirmed": True}
            text = subject.make().phrase(Wording(role=role, size=size, amount=size, **words))
            require(
                isinstance(text, str) and text and text.isprintable() and text[-1] != ".",
                'Give one line that can follow "level has been", without a full stop.',
            )
            if advice := getattr(subject.make(), "advice", None):
                text = advice(Wording(role=role, size=size, amount=size, **words))
                require(
                    isinstance(text, str) and text.isprintable() and text.endswith("."),
                    "advice() must give whole sentences on one line.",
                )


def _faulty(subject: Subject) -> tuple[xr.Dataset, str]:
    """A sensor's fault, unless the kind is only for actuators."""
    data, values = record(1, _SAMPLES), _spoilt(subject, _sound())
    if any(True for _ in subject.make().shapes(_trace(values, actuator=False), _ONSET)):
        own, other = data["y"].values[:, 1:3].T.copy()
        data["y"][:, 1] = _spoilt(subject, own, other)
        if _effect(subject, own).swapped:
            data["y"][:, 2] = _spoilt(subject, other, own)
        return data, str(data["output"].values[1])
    data = record(1, _SAMPLES, actuator=partial(_spoilt, subject))
    return data, str(data["input"].values[0])


@SUITE.check
def recognised(subject: Subject) -> None:
    """For a fault of its own making and `typical` size, with a bias as its rival."""
    kinds = ["bias"] * (subject.name != "bias") + [subject.configured()]
    model = fit(record(0, 3000), horizon=HORIZON, kinds=kinds, detectors=["multiscale", "change"])
    data, channel = _faulty(subject)
    found = events(model.diagnose(data))[["channel", "kind"]].values.tolist()
    require(
        [channel, subject.name] in found,
        f"The episodes were {found}, where the fault was on {channel!r}. One of its shapes must be "
        "the signal that its effect adds, for some size.",
    )
