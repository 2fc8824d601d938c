"""Gather what a fleet's page says, and write it."""

import base64
import hashlib
import os
from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from typing import Any

import xarray as xr
from plotly.offline import get_plotlyjs

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.files import new_file, writable_file
from fidiag._api.fleet.fleet import Fleet
from fidiag._api.fleet.survey import Item, Survey
from fidiag._api.history import Event, last_events
from fidiag._archive.spool import Spool
from fidiag._errors import FidiagError, counted, warnings_gathered
from fidiag._readers.datasets import Progress
from fidiag._report import charts
from fidiag._report.page import _DATE, _template
from fidiag._report.verdict import Narrator
from fidiag._version import __version__
from fidiag.plot._overview import Overview

# The plants of a page share this many bins, within these bounds for each.
_BINS_A_PAGE, _BINS = 8000, (30, 400)
_MOST_CHARTED, _MOST_LEADING, _MOST_OPEN, _MOST_PAST = 3, 5, 10, 50
_STANDINGS = {
    "visit": "to visit",
    "ended": "a fault has ended",
    "unjudged": "not judged in full",
    "unfamiliar": "outside its healthy range",
    "shared": "moved with many others",
}


def fleet_report(
    fleet: Fleet,
    data: Any,
    path: str | os.PathLike[str],
    *,
    key: str | int | None = None,
    since: Any = None,
    title: str | None = None,
    history: Mapping[Any, str | os.PathLike[str]] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **reading: Any,
) -> None:
    """Diagnose a fleet, and write one HTML page that needs no network or other file.

    It says what to visit first and why, what is new, what has ended and what could not be judged.
    Each plant's charts open at a click.

    Parameters
    ----------
    fleet, data, key, since, progress, reading
        As in `Fleet.events`.
    path, overwrite
        The file, which appears whole or not at all, and whether it may replace one.
    title
        Names the fleet on the page.
    history
        By plant, the file that `fidiag watch --history` keeps. It is listed with the charts.
    """
    if not isinstance(fleet, Fleet):
        raise FidiagError(
            f"Expected a Fleet, not {type(fleet).__name__}. Pass what fidiag.fit_fleet or "
            "fidiag.load returned."
        )
    if not isinstance(title, str | None):
        raise FidiagError(f"title must be text, not {type(title).__name__}.")
    writable_file(path, overwrite=overwrite)
    page = Page(fleet, history)
    survey = fleet._survey(data, key, since, progress, reading, page.draw, page.keep)
    page.write(survey, path, title=title, overwrite=overwrite)


class Page:
    """Each plant's charts wait on disk until the order of the plants is known."""

    def __init__(self, fleet: Fleet, history: Mapping[Any, Any] | None) -> None:
        if not isinstance(history, Mapping | None):
            raise FidiagError("history must be a mapping from a plant's name to its file.")
        self._history = {fleet._known(plant): path for plant, path in (history or {}).items()}
        self._fleet, self._spool, self._places = fleet, Spool(), dict[str, slice]()
        self.draw = partial(_drawn, min(max(_BINS_A_PAGE // len(fleet), _BINS[0]), _BINS[1]))

    def keep(self, plant: str, drawn: bytes) -> None:
        self._places[plant] = self._spool.add(drawn)

    def _past(self, plant: str) -> tuple[list[Event], list[str]] | None:
        """What its watch told, the open and the latest first, and what is wrong with the file."""
        if plant not in self._history:
            return None
        try:
            with warnings_gathered() as problems:
                told = last_events(self._history[plant])[::-1]
        except FidiagError as error:
            return [], [str(error)]
        return sorted(told, key=lambda event: not event[0].get("ongoing")), problems

    def write(
        self, survey: Survey, path: str | os.PathLike[str], *, title: str | None, overwrite: bool
    ) -> None:
        own = (files(__package__).joinpath(x).read_text("utf-8") for x in ("charts.js", "fleet.js"))
        scripts = [get_plotlyjs(), *own]
        items: dict[str, list[Item]] = {}
        for item in survey.items:
            items.setdefault(item.plant, []).append(item)
        items |= {plant: [] for plant in survey.examined if plant not in items}
        members = self._fleet._roster.members
        parts = _template("fleet.html").generate(
            survey=survey,
            title=title,
            items=items,
            anchors={plant: f"plant-{number}" for number, plant in enumerate(survey.examined)},
            standings=_STANDINGS,
            charts_of=lambda plant: self._spool[self._places.get(plant, slice(0, 0))].decode(),
            notes_of=lambda plant: members[plant].notes if plant in members else (),
            past_of=self._past,
            most_past=_MOST_PAST,
            most_leading=_MOST_LEADING,
            most_open=_MOST_OPEN,
            scripts=scripts,
            digests=[
                base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts
            ],
            version=__version__,
            counted=counted,
            parted_at_dates=_DATE.split,
        )
        with new_file(path, overwrite=overwrite) as file:
            file.writelines(parts)


def _drawn(bins: int, diagnoser: Diagnoser, data: xr.Dataset, result: xr.Dataset) -> bytes:
    """One plant's charts, as HTML."""
    found = Overview(result, bins=bins)
    narrator = Narrator(found, diagnoser, diagnoser._signals(data))
    # A report's episodes share its bins, so this many would each get as few as this plant has.
    rivals = charts._BINS_A_PAGE // bins
    episodes = [
        (narrator.account(each), charts.of_episode(diagnoser, data, found, each, rivals))
        for each in narrator.by_urgency()[:_MOST_CHARTED]
    ]
    whole = charts.of_whole(data, found)
    page = _plant_template().render(episodes=episodes, whole=whole, parted_at_dates=_DATE.split)
    return str(page).encode("utf-8", "replace")


@cache
def _plant_template() -> Any:
    return _template("plant.html")
