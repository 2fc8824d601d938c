"""What a fault kind must do."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.events import events
from fidiag._api.fitting import fit
from fidiag._core.checks import Floats
from fidiag._core.isolation.setup import Kind
from fidiag._core.model.kinds import Effect, Trace, Wording
from fidiag._words.quantities import amount
from fidiag.testing._records import HORIZON, record
from fidiag.testing._suite import Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
_SAMPLES, _ONSET = 900, 400


def _effect(subject: Subject, spread: float = 1.0, samples: int = _SAMPLES - _ONSET) -> Effect:
    kind = subject.make()
    size = getattr(kind, "typical", 1.0) * (1 if getattr(kind, "relative", False) else spread)
    fault = SimpleNamespace(kind=subject.name, size=size, at=None, frequency=None)
    effect = kind.effect(fault, samples, np.random.default_rng(0))
    require(isinstance(effect, Effect), "effect() must return a fidiag.plugin.Effect.")
    for part in (effect.gain, effect.offset):
        require(
            np.shape(part) in ((), (samples,)) and np.isfinite(part).all(),
            f"Its gain and offset must each be a finite number, or {samples} of them.",
        )
    return effect  # type: ignore[no-any-return]


def _spoilt(subject: Subject, sound: Floats) -> Floats:
    effect, values = _effect(subject, float(sound.std())), sound.copy()
    own = sound[_ONSET - 1] if effect.held else effect.gain * sound[_ONSET:] + effect.offset
    values[_ONSET:] = own
    return values


def _trace(values: Floats, *, actuator: bool) -> Trace:
    repeats = int(np.argmax(np.append(values[::-1], np.nan) != values[-1])) - 1
    known = {"centre": 0.0, "spread": 1.0, "dt": 1.0, "healthy_repeats": 0}
    return Trace(values=values, actuator=actuator, repeats=repeats, **known)  # type: ignore[arg-type]


def _sound() -> Floats:
    return np.random.default_rng(0).standard_normal(_SAMPLES)


@SUITE.check
def effect(subject: Subject) -> None:
    """For faults of several lengths, each made twice from one seed."""
    for samples in (1, 2, 300):
        one, other = (_effect(subject, samples=samples) for _ in range(2))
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
                x for onset in (0, _ONSET, _SAMPLES - 2) for x in kind.shapes(trace, onset)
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


def _faulty(subject: Subject) -> tuple[xr.Dataset, str]:
    """A sensor's fault, unless the kind is only for actuators."""
    data, values = record(1, _SAMPLES), _spoilt(subject, _sound())
    if any(True for _ in subject.make().shapes(_trace(values, actuator=False), _ONSET)):
        data["y"][:, 1] = _spoilt(subject, data["y"].values[:, 1])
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
