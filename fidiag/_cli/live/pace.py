"""Place the rows of a live log in time, by the rules that `fidiag.read` has for a whole one."""

from typing import Any

import numpy as np

from fidiag._cli.live.troubles import Troubles
from fidiag._cli.wording import time_text
from fidiag._core.checks import Indices
from fidiag._core.data.layout import SAMPLE_TIME_TOLERANCE, time_steps, typical_step
from fidiag._errors import FidiagError, warn
from fidiag._readers.lines import Sample
from fidiag._readers.options import Options
from fidiag._readers.time.sampling import SHORT, absent, moved

# The sample time is compared with the model's after this many steps, each time more strictly.
_CHECKED_AT = (10, 100, 1000)


class Pace:
    """Counts records and samples. `dt` is the model's sample time."""

    def __init__(self, dt: float | None, options: Options, troubles: Troubles) -> None:
        if options.unordered == "sort":
            raise FidiagError("A live log cannot be sorted. Pass unordered='drop' or 'split'.")
        self._dt, self._options, self._troubles = dt, options, troubles
        self.record, self.timed, self.utc = 0, options.dt is not None, False
        self._labels: list[str] = []
        self.time: Any = None
        self._count = self._bad_rows = 0
        self._steps: list[float] = []
        if given := options.resample or options.dt:
            self._require_sample_time(given, SAMPLE_TIME_TOLERANCE)

    def mark(self) -> dict[str, Any]:
        """Where it stands, for `resume`."""
        known = {"record": self.record, "time": self.time, "count": self._count}
        known |= {"labels": self._labels, "bad_rows": self._bad_rows, "steps": self._steps}
        return known | {"timed": self.timed, "utc": self.utc}

    def resume(self, mark: dict[str, Any]) -> None:
        self.record, self.time, self._count = mark["record"], mark["time"], mark["count"]
        self.timed, self.utc = bool(mark["timed"]), bool(mark["utc"])
        self._labels, self._steps = mark.get("labels", []), mark.get("steps", [])
        self._bad_rows = mark.get("bad_rows", 0)

    def in_gap(self, before: Any, missing: int, ahead: Indices) -> Any:
        """The times of missing samples that lie so many `ahead` of the row after the gap."""
        step = self._options.dt or 1.0
        if before is not None:
            step = time_steps(np.array([before, self.time]))[0] / (missing + 1)
        return moved(self.time, -step * ahead.astype(float))

    def skip(self) -> None:
        """Take a bad row. Only the next time stamp shows whether it stood for a sample."""
        self._bad_rows += 1

    def advance(self, sample: Sample) -> int | None:
        """Take a row, and give the number of samples missing before it. None drops the row."""
        bad_rows, self._bad_rows = self._bad_rows, 0
        stamp, self.utc = sample.time, sample.utc
        # A resampler has read the log's own labels, and gives sure ones.
        fresh = begins_record(self._labels, sample.record, sure=bool(self._options.resample))
        if stamp is None:
            self.record += fresh
            if not self._count and self._dt and not self.timed:
                warn(f"The data give no sample time, so the model's {self._dt:g} s is assumed.")
            self._count += bad_rows + 1
            self.time = (self._count - 1) * (self._options.dt or 1.0)
            return bad_rows
        before, self.timed = self.time, True
        if fresh or before is None or _is_date(before) != _is_date(stamp):
            self.record, self.time = self.record + (before is not None), stamp
            return 0
        seconds = float(time_steps(np.array([before, stamp]))[0])
        when = time_text(before, utc=self.utc)
        if (
            self._dt
            and np.isnan(sample.values).all()
            and abs(seconds / self._dt - max(round(seconds / self._dt), 1)) > 0.3
        ):
            self._bad_rows = bad_rows  # a row of other signals, between two samples
            return None
        if seconds <= 0:
            if not goes_on(before, stamp, self.utc, self._options, self._troubles):
                return None
            self.record, self.time = self.record + 1, stamp
            return 0
        if not self._options.resample:
            self._learn(seconds)
        steps = seconds / (self._dt or seconds)
        missing = int(absent(steps))
        if steps < SHORT * (1 - 1e-6):
            return self._new_record(stamp, f"A row comes only {seconds:g} s after {when}")
        if missing > bad_rows and self._options.gaps != "missing":
            return self._new_record(stamp, f"There is a gap of {seconds:g} s after {when}")
        self.time = stamp
        return missing

    def _new_record(self, stamp: Any, cause: str) -> int:
        self._troubles.note("break", f"{cause}, so a new record begins.")
        self.record, self.time = self.record + 1, stamp
        return 0

    def _learn(self, seconds: float) -> None:
        if len(self._steps) < _CHECKED_AT[-1]:
            self._steps.append(seconds)
            if (count := len(self._steps)) in _CHECKED_AT:
                # Jitter of up to a whole step spreads over the steps seen.
                found = typical_step(np.array(self._steps)) or seconds
                self._require_sample_time(found, SAMPLE_TIME_TOLERANCE + 1 / count)

    def _require_sample_time(self, found: float, tolerance: float) -> None:
        # A model without a sample time counts samples, which a log at 1 s does too.
        if abs(found / (self._dt or 1.0) - 1) > tolerance:
            own = f"the model's is {self._dt:g} s" if self._dt else "the model was made without one"
            if self._options.resample:
                raise FidiagError(f"resample= gives a sample time of {found:g} s, but {own}.")
            raise FidiagError(
                f"The log has a sample time of {found:g} s, but {own}. Fit a model at the log's "
                "sample time, or pass resample=, or time_unit= if its time is not in seconds."
            )


def begins_record(labels: list[str], label: str, *, sure: bool = False) -> bool:
    """`labels` keeps the last two. One that changes in each row only numbers the rows."""
    before, labels[:] = labels[:], [*labels[-1:], label]
    return bool(before) and before[-1] != label and (sure or before == [before[-1]] * 2)


def goes_on(before: Any, stamp: Any, utc: bool, options: Options, troubles: Troubles) -> bool:
    """Whether a row whose time does not advance begins a new record. If not, it is dropped."""
    when = time_text(before, utc=utc)
    if (options.unordered or ("drop" if stamp == before else "split")) == "drop":
        troubles.note("dropped row", f"A row does not come after {when}: dropped.")
        return False
    cause = f"Time goes from {when} to {time_text(stamp, utc=utc)}"
    troubles.note("break", f"{cause}, so a new record begins.")
    return True


def _is_date(stamp: Any) -> bool:
    return isinstance(stamp, np.datetime64)
