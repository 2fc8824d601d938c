"""Notes on what a fit found its signals to be."""

from collections.abc import Iterator, Sequence

from fidiag._core.data.flat import Flat
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.healthy import Healthy
from fidiag._errors import counted, listing

_NOUNS = {"angle": "an angle", "counter": "a counter", "state": "a state code"}
_MUCH = 0.25


class Remark(str):
    """A note that asks nothing of the user, as the model allows for it. It is not warned of."""

    __slots__ = ()


def sample_text(signals: Signals, sample: int) -> str:
    stamp = signals.data.variables["time"][sample].values
    return f"{sample} ({stamp.astype('datetime64[s]')})" if stamp.dtype.kind == "M" else f"{sample}"


def on_frozen(signals: Signals) -> Iterator[str]:
    for phrase, share in _by_channel(signals, signals.aside):
        remedy = " That is much of the log: leave the signal out, or fit on other times."
        yield f"{phrase}. That was set aside.{remedy * (share > _MUCH)}"
    for phrase, share in _by_channel(signals, signals.held if isinstance(signals, Healthy) else ()):
        if share > _MUCH:
            yield (
                f"{phrase}, unless it was held there on purpose. That was kept, as it is an "
                "input. If it is a measurement, list it as trusted, and it will be set aside."
            )


def _by_channel(signals: Signals, flats: Sequence[Flat]) -> Iterator[tuple[str, float]]:
    for channel in dict.fromkeys(flat.channel for flat in flats):
        own = [flat for flat in flats if flat.channel == channel]
        longest = max(own, key=lambda flat: flat.stop - flat.start)
        share = sum(flat.stop - flat.start for flat in own) / len(signals)
        phrase = (
            f"{signals.layout.channels[channel]!r} was frozen at {longest.value:g} from sample "
            f"{sample_text(signals, longest.start)} to {sample_text(signals, longest.stop - 1)}"
            + f" and in {counted(len(own) - 1, 'shorter spell')}" * (len(own) > 1)
            + f", for {max(round(100 * share), 1)} % of the healthy data"
        )
        yield phrase, share


def on_doubtful_types(signals: Signals) -> Iterator[str]:
    for name, guess in signals.guesses.items() if isinstance(signals, Healthy) else ():
        if not guess.sure:
            yield (
                f"{name!r} may be {_NOUNS[guess.type]}, as {guess.reason}, but is taken as a plain "
                f"number. Give it the type {guess.type!r} or 'plain' with types=."
            )


def on_found_types(signals: Signals) -> Iterator[str]:
    if not isinstance(signals, Healthy):
        return
    layout = signals.layout
    conversions = {each.channel: each for each in layout.conversions}
    for name, guess in signals.guesses.items():
        # An angle that only its unit shows is judged as any other signal, until it wraps.
        if guess.sure and guess.reason:
            yield (
                f"{name!r} is taken as {_NOUNS[guess.type]}, as {guess.reason}, so it "
                f"{_treatment(signals, name, guess.type)}. If that is wrong, give it the type "
                "'plain' with types=."
            )
    if spinning := [name for name, each in conversions.items() if each.rate and each.period]:
        yield (
            f"{_each(spinning)} goes round so often that only its rate is judged, which a steady "
            "offset does not change. A second sensor of that angle would show one."
        )
    if slow := [name for name, each in conversions.items() if each.hold and not each.rate]:
        yield Remark(
            f"{_each(slow)} is logged only every few rows, so each reading stands until the next "
            "is due."
        )


def _each(names: list[str]) -> str:
    return "Each of " * (len(names) > 1) + listing(names)


def _treatment(signals: Signals, name: str, kind: str) -> str:
    if name not in signals.layout.channels:
        why = " If the plant behaves differently in each state, give it as an input"
        return "is left out." + why if kind == "state" else "is left out, since it only counts time"
    return {
        "angle": "is judged on the circle",
        "counter": "is judged by its rate",
        "state": "is never blamed",
    }[kind]
