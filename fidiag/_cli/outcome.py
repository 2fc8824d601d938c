"""Sum up a result as its pieces go by, and say what it amounts to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.stand_in import stand_ins_of
from fidiag._cli import terminal
from fidiag._cli.wording import records
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis.stand_in import StandIn
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import episode_table, in_order, pieces, tracker_for, units_of
from fidiag._core.model.model import Model
from fidiag._errors import counted
from fidiag._readers.options import in_utc
from fidiag._words.episodes import Teller
from fidiag._words.importance import NUISANCE, by_importance, tally
from fidiag._words.quantities import time_value
from fidiag._words.unchecked import (
    SPIKE,
    Unjudged,
    mostly_unjudged,
    nothing_found,
    partly_checked,
    spike,
    stray_alarms,
    unchecked,
)

# So many episodes are told in full, and so many more get a line each.
_IN_FULL, _FOLDED = 5, 15


class Outcome:
    """`like` is any piece of the result. Call `add` with each piece in turn, and then `finish`."""

    def __init__(
        self,
        like: xr.Dataset,
        model: Model | None = None,
        *,
        on_delay: int | None = None,
        off_delay: int | None = None,
    ) -> None:
        self._like = like.isel(time=slice(0)).compute()
        self._tracker = tracker_for(like, on_delay=on_delay, off_delay=off_delay)
        self._horizon = int(like.attrs["horizon"])
        self._model = model
        self.episodes: list[Episode] = []
        self.samples = self.valid = self.alarms = self._partly = self._paused = 0
        self._ongoing: list[Episode] = []
        self._span: list[Any] = []
        self._records: set[int] = set()
        #: By the identity of the episode.
        self._stand_ins: dict[int, dict[str, StandIn]] = {}
        self._unjudged = Unjudged()
        #: The highest statistic, and that sample of the result.
        self._peak: tuple[float, xr.Dataset | None] = (0.0, None)

    def add(self, result: xr.Dataset) -> None:
        self._paused += int(result["paused"].sum()) if "paused" in result else 0
        statistic = np.nan_to_num(result["statistic"].values)
        if len(statistic) and statistic.max() > self._peak[0]:
            sample = result[["score", "record", "threshold"]].isel(time=statistic.argmax())
            self._peak = statistic.max(), sample.copy(deep=True)
        for piece in pieces(result):
            partly = partly_checked(piece)
            self._unjudged.add(piece["valid"] | partly, piece["time"], piece["record"])
            self.episodes += [episode for episode in self._tracker.feed(piece) if episode.ended]
            self.samples += len(piece["valid"])
            self.valid += int(piece["valid"].sum())
            self._partly += int(partly.sum())
            self.alarms += int(piece["alarm"].sum())
            self._span = [self._span[0] if self._span else piece["time"][0], piece["time"][-1]]
            self._records |= {int(piece["record"].min()), int(piece["record"].max())}

    def finish(self) -> None:
        self._ongoing = [episode for episode in self._tracker.finish() if episode.ended]
        self.episodes = in_order([*self.episodes, *self._ongoing])

    def consult(self, diagnoser: Diagnoser, signals: Signals) -> None:
        """Ask what a frozen or missing sensor should read, for episodes that ended in `signals`."""
        new = [episode for episode in self.episodes if id(episode) not in self._stand_ins]
        self._stand_ins |= {id(each): said for each, said in stand_ins_of(diagnoser, signals, new)}

    @property
    def judged(self) -> int:
        return self.valid + self._partly

    @property
    def mostly_unjudged(self) -> str:
        """A sentence, or nothing."""
        return mostly_unjudged(self.samples, self.judged, self._paused, self._horizon)

    def table(self) -> Any:
        return episode_table(self.episodes, self._like)

    def as_json(self) -> dict[str, Any]:
        teller = self._teller()
        return {
            "samples": self.samples,
            "valid": self.valid,
            "judged": self.judged,
            "alarms": self.alarms,
            "start": time_value(self._span[0], utc=teller.utc),
            "end": time_value(self._span[1], utc=teller.utc),
            "episodes": [
                record
                for episode in self.episodes
                for record in records(episode, teller, ongoing=self._is_open(episode))
            ],
        }

    def print(self) -> None:
        teller = self._teller()
        first, last = map(teller.time, self._span)
        extent = f"{counted(self.samples, 'sample')}, {first} to {last}"
        if not self.judged and not self.episodes:
            terminal.say(f"Nothing could be diagnosed in {extent}.", "bold yellow")
            if self._paused:
                terminal.say(f"The condition {self._like.attrs['when']!r} never held for long.")
                return
            terminal.say(
                f"There is no valid window: the model needs {self._horizon} samples in a row "
                "without a gap or a missing value. 'fidiag inspect' shows where those are."
            )
            return
        if self.mostly_unjudged:
            terminal.say(self.mostly_unjudged, "bold yellow")
        if self.episodes:
            terminal.say(f"{tally(self.episodes)} in {extent}.", "bold")
            self._print_episodes(teller)
        else:
            if not self.mostly_unjudged:
                terminal.say(nothing_found(self.judged, self.samples), "bold")
            terminal.say(f"The data run from {first} to {last}.")
        remarks = list(self._remarks())
        if remarks and self.episodes:
            terminal.line()
        for remark in remarks:
            terminal.say(remark)

    def _print_episodes(self, teller: Teller) -> None:
        model, step = self._model, float(self._like.attrs.get("dt", 1))
        spreads = dict(zip(model.channels, model.scale, strict=False)) if model else {}
        ranked = by_importance(self.episodes, {each.id for each in self._ongoing}, spreads, step)
        width = max(len(episode.verdict) for episode in ranked) + 2
        for rank, episode in enumerate(ranked[: _IN_FULL + _FOLDED]):
            open_at = self._span[1] if self._is_open(episode) else None
            told = teller.tell(episode, open_at=open_at, stand_ins=self._stand_ins.get(id(episode)))
            lead, number = episode.verdict.ljust(width), f"[id {episode.id}]"
            if rank <= _IN_FULL:
                terminal.line()
            if rank < _IN_FULL:
                terminal.say(told.finding, "bold", lead=lead)
                terminal.say(" ".join([*told.details, told.step, number]), lead=" " * width)
            else:
                terminal.say(f"{told.finding} {number}", lead=lead)
        if (more := len(ranked) - _IN_FULL - _FOLDED) > 0:
            terminal.say(f"{counted(more, 'lesser episode')} not shown. --episodes CSV keeps all.")

    def _is_open(self, episode: Episode) -> bool:
        return any(episode is each for each in self._ongoing)

    def _teller(self) -> Teller:
        like, model = self._like, self._model
        layout = model.layout if model else None
        timed = like.attrs.get("time_unit") != "sample"
        return Teller(
            units=units_of(like),
            inputs=layout.inputs if layout else None,
            outputs=layout.outputs if layout else (),
            kinds={each.recipe.name: each.component for each in model.kinds} if model else {},
            taught=like.attrs.get("taught", ()),
            timed=timed,
            utc=in_utc(like),
            per_second=layout.dt is not None if layout else timed,
            with_record=len(self._records) > 1 and like["time"].dtype.kind != "M",
        )

    def _remarks(self) -> Iterator[str]:
        (highest, peak), teller = self._peak, self._teller()
        if not self.episodes and peak is not None and highest > SPIKE * peak["threshold"]:
            channel = peak["channel"].values[peak["score"].fillna(-np.inf).values.argmax()]
            yield spike(teller.moment(peak["time"].values, int(peak["record"])), str(channel))
        if (stray := self.alarms - sum(episode.samples for episode in self.episodes)) > 0:
            rate = float(self._like.attrs["false_alarm_rate"])
            yield f"{stray_alarms(stray, self.valid, rate)} --on-delay 1 lists them."
        yield from unchecked(self.samples, self.valid, self._partly, self._horizon, self._paused)
        if (
            any(not (each.blamed or each.is_missing) for each in self.episodes)
            or len(self.episodes) > _IN_FULL
        ):
            yield NUISANCE
        if not self.episodes and (unjudged := self._unjudged.sentence(teller)):
            yield unjudged
