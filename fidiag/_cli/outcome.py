"""Sum up a result as its pieces go by, and say what it amounts to."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from fidiag._cli import terminal
from fidiag._cli.wording import Wording, percent, time_value
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import episode_table, pieces, tracker_for
from fidiag._errors import counted
from fidiag._readers.options import in_utc


class Outcome:
    """`like` is any piece of the result. Call `add` with each piece in turn, and then `finish`."""

    def __init__(
        self, like: xr.Dataset, *, on_delay: int | None = None, off_delay: int | None = None
    ) -> None:
        self._like = like.isel(time=slice(0)).compute()
        self._tracker = tracker_for(like, on_delay=on_delay, off_delay=off_delay)
        self._horizon = int(like.attrs["horizon"])
        units = like["unit"].values if "unit" in like.variables else ()
        self._wording = Wording(
            dict(zip(like["channel"].values, units, strict=False)),
            timed=like.attrs.get("time_unit") != "sample",
            utc=in_utc(like),
        )
        self.episodes: list[Episode] = []
        self.samples = self.valid = self.alarms = 0
        self._ongoing: Episode | None = None
        self._span: list[Any] = []
        self._records: set[int] = set()

    def add(self, result: xr.Dataset) -> None:
        for piece in pieces(result):
            self.episodes += [episode for episode in self._tracker.feed(piece) if episode.ended]
            self.samples += len(piece["valid"])
            self.valid += int(piece["valid"].sum())
            self.alarms += int(piece["alarm"].sum())
            self._span = [self._span[0] if self._span else piece["time"][0], piece["time"][-1]]
            self._records |= {int(piece["record"].min()), int(piece["record"].max())}

    def finish(self) -> None:
        for episode in self._tracker.finish():
            if episode.ended:
                self.episodes.append(episode)
                self._ongoing = episode

    def table(self) -> Any:
        return episode_table(self.episodes, self._like)

    def as_json(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "valid": self.valid,
            "alarms": self.alarms,
            "start": time_value(self._span[0], utc=self._wording.utc),
            "end": time_value(self._span[1], utc=self._wording.utc),
            "episodes": [
                record
                for episode in self.episodes
                for record in self._wording.records(episode, ongoing=episode is self._ongoing)
            ],
        }

    def print(self) -> None:
        first, last = map(self._wording.time, self._span)
        extent = f"{counted(self.samples, 'sample')}, {first} to {last}"
        if not self.valid:
            terminal.say(f"Nothing could be diagnosed in {extent}.", "bold yellow")
            terminal.say(
                f"There is no valid window: the model needs {self._horizon} samples in a row "
                "without a gap or a missing value. 'fidiag inspect' shows where those are."
            )
            return
        if self.episodes:
            terminal.say(f"{counted(len(self.episodes), 'fault episode')} in {extent}.", "bold")
            terminal.line()
            self._wording.print_table(self.episodes, with_record=len(self._records) > 1)
        else:
            terminal.say(f"No fault episode in {extent}.", "bold")
        remarks = list(self._remarks())
        if remarks and self.episodes:
            terminal.line()
        for remark in remarks:
            terminal.say(remark)

    def _remarks(self) -> Iterator[str]:
        if self._ongoing:
            yield "The last episode had not ended when the data did."
        if any(not episode.channels for episode in self.episodes):
            yield (
                "Unexplained: no actuator or sensor fault fits. The process may have changed, or "
                "run outside the range of the healthy data."
            )
        if stray := self.alarms - sum(episode.samples for episode in self.episodes):
            share = float(f"{100 * stray / self.valid:.2g}")
            expected = 100 * float(self._like.attrs["false_alarm_rate"])
            yield (
                f"Too short to be an episode: {counted(stray, 'alarm')}, or {share:g} % of the "
                f"samples, where {expected:g} % is normal. --on-delay 1 lists them."
            )
        # The first window of the first record always has to fill.
        if (blind := self.samples - self.valid - (self._horizon - 1)) > 0:
            yield (
                f"{counted(blind, 'sample')} ({percent(blind / self.samples, 1)}) could not be "
                "checked, because of missing values, gaps or the start of a record."
            )
