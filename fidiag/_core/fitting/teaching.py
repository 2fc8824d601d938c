"""From a confirmed example to a model that knows its fault."""

import hashlib
from dataclasses import replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.listing import episodes_in, led_in
from fidiag._core.episodes.episode import Episode
from fidiag._core.fitting.examples import LEAD, Example
from fidiag._core.isolation.setup import Setup
from fidiag._core.linalg import excess_scatter
from fidiag._core.model.lesson import LEAST_SAMPLES, Lesson, Lessons
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine
from fidiag._errors import FidiagError, counted
from fidiag._version import __version__

# Samples of one example. A verdict never rests on more.
_MOST_KEPT = 4096
# A direction of the residual with less than this share of the example's amplitude is left out.
_FAINTEST = 0.03


def taught(model: Model, example: Example) -> Model:
    name = example.name
    novel = name not in model.channels or name in model.lessons.novel
    if model.reference is None and not novel:
        raise FidiagError(
            f"This model is of archive format 1, and cannot learn what a fault of {name!r} looks "
            "like. Fit it again, or teach the example under a name of its own."
        )
    lesson = Lesson(name=name, example=example.block, shown=example.shown, novel=novel, origin={})
    _require_length(model, lesson)
    before = _episodes(model, lesson)
    if not before:
        raise FidiagError(
            f"The example of {name!r} cannot be told from health: it raises no episode. Check its "
            "times, or give an example in which the fault is larger or lasts longer."
        )
    passed_for = _suspects(before, lesson)
    # Users give a whole day for a fault that began at ten.
    heard = np.zeros(len(lesson.shown), bool)
    heard[before[0].start : max(each.end for each in before) + 1] = True
    if _usable(model, trimmed := replace(lesson, shown=lesson.shown & heard)) >= LEAST_SAMPLES:
        lesson = trimmed
    lesson = _cropped(lesson, example)
    # The channels that it passed for stay suspects only if they explain it as well as it does.
    after = _episodes(knowing(model, replace(lesson, alike=passed_for)), lesson)
    earlier = [name for name in passed_for if name in model.lessons.novel]
    alike = tuple(dict.fromkeys([*_suspects(after, lesson), *earlier]))
    return knowing(model, replace(lesson, alike=alike))


def forgetting(model: Model, name: str) -> Model:
    """As if no example had been taught under this name."""
    gone = name in model.lessons.novel
    kept = tuple(
        replace(each, alike=tuple(other for other in each.alike if other != name or not gone))
        for each in model.lessons.each
        if each.name != name
    )
    faults = {key: each for key, each in model.process_faults.items() if key != name or not gone}
    return replace(model, lessons=Lessons(kept), process_faults=faults)


def _cropped(lesson: Lesson, example: Example) -> Lesson:
    """With no more samples than are needed, and with its origin."""
    whole = ~np.isnan(lesson.example.values.sum(axis=1))
    first, last = np.flatnonzero(lesson.shown & whole)[:_MOST_KEPT][[0, -1]].tolist()
    rows = slice(max(first - LEAD, 0), last + 1)
    block, shown = lesson.example[rows], lesson.shown[rows]
    block = Block(block.values.copy(), np.append(True, block.fresh[1:]))
    times = example.time[[first, last]]
    start, end = (times.astype(str) if times.dtype.kind == "M" else times).tolist()
    origin = {
        **example.origin,
        "start": start,
        "end": end,
        "samples": int((shown & whole[rows]).sum()),
        "digest": "sha256:" + hashlib.sha256(block.values[shown].tobytes()).hexdigest(),
        "fidiag": __version__,
    }
    return replace(lesson, example=block, shown=shown.copy(), origin=origin)


def knowing(model: Model, lesson: Lesson) -> Model:
    lessons, faults = (*model.lessons.each, lesson), dict(model.process_faults)
    if lesson.novel:
        own = [each for each in lessons if each.name == lesson.name]
        faults[lesson.name] = _dictionary(model, [_residuals(model, each) for each in own])
    return replace(model, lessons=Lessons(lessons), process_faults=faults)


def _dictionary(model: Model, examples: list[Floats]) -> Floats:
    """residual × lag: it spans the examples' residuals, and a constant 1 gives the first's size.

    Its columns are not lags of a fault signal, since an example does not show that signal.
    """
    sizes = [np.sqrt(np.vecdot(rows, rows).mean()) for rows in examples]
    noise = max(model.calibration.variance**0.5, _FAINTEST * sizes[0] / 2**0.5)
    rows = np.vstack([each * sizes[0] / size for each, size in zip(examples, sizes, strict=True)])
    # It must stay thin, or it would explain any residual.
    most = max(min(model.horizon, rows.shape[1] // 2), 1)
    factor, mean = noise * excess_scatter(rows / noise)[:, :most], examples[0].mean(axis=0)
    if not factor.size:
        factor = mean[:, None]
    # Turn the columns so that their sum is the strongest direction, pointing as the example did.
    turn = np.linalg.qr(np.ones((model.horizon, 1)), mode="complete")[0][:, : factor.shape[1]]
    factor[:, 0] *= np.copysign(1, factor[:, 0] @ mean * turn[0, 0])
    return np.asarray(factor @ turn.T / model.horizon**0.5)


def _residuals(model: Model, lesson: Lesson) -> Floats:
    rows = Engine(model).residuals(led_in(model, lesson.example))[0][lesson.shown]
    return np.asarray(rows[~np.isnan(rows).any(axis=1)])


def _usable(model: Model, lesson: Lesson) -> int:
    return int((led_in(model, lesson.example).whole_windows(model.horizon) & lesson.shown).sum())


def _require_length(model: Model, lesson: Lesson) -> None:
    if (usable := _usable(model, lesson)) >= LEAST_SAMPLES:
        return
    blank = np.isnan(lesson.example.values[lesson.shown]).sum(axis=0)
    holes = f" {model.layout.channels[blank.argmax()]!r} lacks {counted(int(blank.max()), 'value')}"
    lead = max(model.horizon, Setup.of(model).bank.lead if model.reference else 0)
    raise FidiagError(
        f"The example of {lesson.name!r} is too short: {usable} of its "
        f"{counted(int(lesson.shown.sum()), 'sample')} can be judged, and {LEAST_SAMPLES} are "
        f"needed.{(holes + ', or the plant was not running.') * bool(blank.any())} Give at least "
        f"{lead + 2 * LEAST_SAMPLES} samples on end, and a few hundred if you can."
    )


def _episodes(model: Model, lesson: Lesson) -> list[Episode]:
    """Those that overlap the example's fault, timed in its samples."""
    found = episodes_in(model, lesson.example)
    return [x for x in found if x.is_fault and lesson.shown[x.start : x.end + 1].any()]


def _suspects(episodes: list[Episode], lesson: Lesson) -> tuple[str, ...]:
    """What the episode that covers most of the example holds possible, beside its own name."""
    if not episodes:
        return ()
    main = max(episodes, key=lambda each: lesson.shown[each.start : each.end + 1].sum())
    names = (*main.channels, *main.other_suspects) if main.blamed else ()
    return tuple(name for name in names if name != lesson.name)
