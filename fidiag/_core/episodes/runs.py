"""Episodes that a channel's own log proves: a run of blanks, or of equal readings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes.history import KEPT, WILDEST, History
from fidiag._core.episodes.open_episode import FIRST_AGE, LAST_AGE, NEVER, RECENT, OpenEpisode
from fidiag._core.isolation.verdict import MOST_CONFIDENCE, Blame, Verdict
from fidiag._core.model.kinds import Shape

# In spreads from the healthy mean.
_UNUSUAL = 3.0


def _open_runs(history: History, episodes: Sequence[OpenEpisode]) -> Flags:
    """sort of run × channel."""
    known = np.zeros((len(history.kinds), len(history.setup.model.scale)), bool)
    for each in episodes:
        if each.run:
            known[each.run] = True
    return known


def changes(history: History, episodes: Sequence[OpenEpisode], start: int, stop: int) -> Flags:
    """For each of these frames, whether other runs are on at its end than are open."""
    evidence, known = (
        history.samples.get("runs", FRAME * start, FRAME * stop),
        _open_runs(history, episodes),
    )
    new = (evidence[FRAME - 1 :: FRAME] > 1) & ~_covered(known)
    broken = (evidence[:, known] < 1).reshape(stop - start, -1)
    return np.asarray(new.any(axis=(1, 2)) | broken.any(axis=1))


def _covered(known: Flags) -> Flags:
    """A channel is in one run of readings at a time, whichever detector found it."""
    return np.vstack([known[:1], np.broadcast_to(known[1:].any(axis=0), known[1:].shape)])


def begun(history: History, episodes: Sequence[OpenEpisode], now: int) -> Iterator[OpenEpisode]:
    first = max(now - KEPT, 0)
    evidence = history.samples.get("runs", first, now + 1)
    for sort, channel in np.argwhere(
        (evidence[-1] > 1) & ~_covered(_open_runs(history, episodes))
    ).tolist():
        zeros = np.flatnonzero(evidence[:, sort, channel] <= 0)
        # The first of the equal readings is no repeat yet.
        onset = first + (int(zeros[-1]) + (sort == 0) if len(zeros) else 0)
        yield OpenEpisode(hint=onset, opened=now, onset=onset, last_seen=now, run=(sort, channel))


def end_of(history: History, run: tuple[int, int], now: int) -> int | None:
    """The last sample of a run that has ended in this frame."""
    proved = history.samples.get("runs", now + 1 - FRAME, now + 1)[:, run[0], run[1]] >= 1
    return None if proved.all() else now - FRAME + int(proved.argmin())


def frozen_channel(history: History, episode: OpenEpisode, now: int) -> int | None:
    """The sensor that a test has found frozen beyond doubt, and that still is."""
    verdict, names = episode.verdict, history.setup.model.layout.channels
    if (
        verdict.firm
        and not verdict.others
        and [x.kind for x in verdict.blamed] == [history.kinds[-1]]
    ):
        channel = names.index(verdict.channels[0])
        if history.samples.get("runs", episode.onset + FRAME, now + 1)[
            :, history.still, channel
        ].all():
            return channel
    return None


def stopped_with_others(history: History, run: OpenEpisode, now: int) -> bool:
    """Whether several sensors came to rest together, as they do when a fault stops the plant."""
    still = history.samples.get("runs", run.onset - FRAME, now + 1)[:, history.still] > 0
    together = np.asarray(still[2 * FRAME :].all(axis=0) & ~still[:FRAME].all(axis=0))
    # A reading that is coarser than its noise often rests by chance.
    together &= history.setup.detection.features.coarse == 0
    return bool(together[history.setup.bank.inputs :].sum() > 2)


def accounts_for(run: OpenEpisode, fault: OpenEpisode) -> bool:
    """Whether an episode that the residuals raised is this run, seen early."""
    named = fault.verdict.channels == run.verdict.channels
    return fault.opened >= run.onset and (named or fault.hint >= run.onset - 8 * FRAME)


def describe(history: History, episode: OpenEpisode, now: int) -> None:
    assert episode.run is not None
    (sort, channel), setup = episode.run, history.setup
    name, spread, age = (
        setup.model.channels[channel],
        setup.model.scale[channel],
        now - episode.onset,
    )
    if sort == 0 or (episode.verdict.blamed and (age > RECENT or channel not in history.used)):
        episode.next_test = NEVER
        if sort == 0:
            episode.verdict = Verdict(blamed=(Blame(name, 1.0, np.nan, history.kinds[0]),))
        return
    episode.next_test = now + min(max(age, FIRST_AGE), max(RECENT + FRAME - age, FRAME))
    start = max(episode.onset, now - LAST_AGE) // FRAME * FRAME
    stretch, size = history.stretch(start, now + 1, [start], 0), np.nan
    errors = stretch.estimated_error(channel, 0) if channel in history.used else np.zeros(1)
    if errors.any():
        size = float(np.copysign(np.median(np.abs(errors[errors != 0])), errors.sum()) * spread)
    values = history.samples.get("values", start, now + 1)[:, channel]
    scaled = np.append(np.nan, values[~np.isnan(values)])[-1]
    reading = float(setup.reference.centre[channel] + spread * scaled)
    if np.isnan(size) and abs(scaled) > _UNUSUAL:
        # No other signal says what it should read, but health seldom read that.
        size = float(spread * scaled)
    if abs(scaled) >= WILDEST:
        size = reading = np.nan
    episode.verdict = Verdict(
        blamed=(Blame(name, MOST_CONFIDENCE, size, history.kinds[sort], reading),),
        symptoms=((name, "high" if size > 0 else "low"),) * (abs(size) > 0),
        firm=True,
    )
    name_kind(history, episode, now)


def name_kind(history: History, episode: OpenEpisode, now: int) -> None:
    """Ask the kinds whether the channel's own log shows another reason to rest at that value.

    One that finds evidence is named, and one that finds none cannot be ruled out.
    """
    assert episode.run is not None
    (sort, channel), setup = episode.run, history.setup
    first = max(now - KEPT, episode.onset - LAST_AGE, 0)
    values = history.samples.get("values", first, now + 1)[:, channel]
    known = ~np.isnan(values)
    onset = int(known[: max(episode.onset - first, 0)].sum())
    if not sort or onset >= known.sum() - 1:
        return
    trace, (blame,) = setup.trace(channel, values[known], 0), episode.verdict.blamed
    blame = replace(blame, other_kind="")
    for kind in setup.kinds:
        for shape in kind.shapes(trace, onset) if kind.once else ():
            if isinstance(shape, Shape) and np.isclose(
                kind.amount(shape, 1), blame.amount, 1e-9, 0
            ):
                if shape.evidence:
                    blame = replace(blame, kind=kind.name, other_kind="")
                elif blame.kind != kind.name:
                    blame = replace(blame, other_kind=kind.name)
    episode.verdict = replace(episode.verdict, blamed=(blame,))
