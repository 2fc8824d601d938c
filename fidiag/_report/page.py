"""Gather what the page says, and write it."""

import base64
import hashlib
import os
import re
from collections import Counter
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr
from plotly.offline import get_plotlyjs

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.files import new_file, writable_file
from fidiag._api.inputs import signals_of
from fidiag._api.streaming import result_of
from fidiag._core.diagnosis.faintest import faintest_biases
from fidiag._errors import FidiagError, counted
from fidiag._report import charts, figures
from fidiag._report.past import past_of
from fidiag._report.verdict import Narrator
from fidiag._version import __version__
from fidiag._words.discernibility import sentences
from fidiag._words.importance import NUISANCE, tally
from fidiag._words.quantities import percent
from fidiag._words.summary import summary
from fidiag._words.unchecked import stray_alarms, unchecked, unseen_biases
from fidiag.plot._overview import Overview

_MOST_LEADING, _MOST_OPEN, _MOST_EPISODES = 3, 5, 25
_DATE = re.compile(r"\b(\d{4}-\d\d-\d\d)\b")


def report(
    diagnoser: Diagnoser,
    data: Any,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    on_delay: int | None = None,
    off_delay: int | None = None,
    title: str | None = None,
    history: str | os.PathLike[str] | None = None,
) -> None:
    """Diagnose `data` and write one HTML page that needs no network or other file.

    It says first what is wrong and what to check.

    Parameters
    ----------
    diagnoser, data
        The model, and the dataset to diagnose with it.
    path, overwrite
        The file, which appears whole or not at all, and whether it may replace one.
    on_delay, off_delay
        As in `events`.
    title
        Names the data on the page.
    history
        A file that `fidiag watch --history` keeps. The page then lists what that has told.
    """
    if not isinstance(diagnoser, Diagnoser):
        raise FidiagError(
            f"Expected a Diagnoser, not {type(diagnoser).__name__}. Pass what fidiag.fit or "
            "fidiag.load returned."
        )
    if not isinstance(title, str | None):
        raise FidiagError(f"title must be text, not {type(title).__name__}.")
    writable_file(path, overwrite=overwrite)
    past = None if history is None else past_of(history)
    data = signals_of(data).data
    with result_of(diagnoser, data) as result:
        found = Overview(result, on_delay=on_delay, off_delay=off_delay)
        contents = _contents(diagnoser, data, result, found)
        _write(contents, path, overwrite=overwrite, title=title, past=past)


def _write(
    contents: dict[str, Any], path: str | os.PathLike[str], *, overwrite: bool, **more: Any
) -> None:
    scripts = [get_plotlyjs(), files(__package__).joinpath("charts.js").read_text("utf-8")]
    page = _template().render(
        contents | more,
        scripts=scripts,
        digests=[base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts],
    )
    with new_file(path, overwrite=overwrite) as file:
        file.write(page)


def _contents(
    diagnoser: Diagnoser, data: Any, result: xr.Dataset, found: Overview
) -> dict[str, Any]:
    model, episodes, samples = diagnoser._model, found.episodes, found.timeline.samples
    narrator, valid = Narrator(found, diagnoser, diagnoser._signals(data)), int(found.valid.sum())
    urgent = narrator.by_urgency()
    remarks = list(unchecked(samples, valid, int(found.partly.sum()), model.horizon, found.paused))
    if (stray := int(found.alarms.sum()) - sum(episode.samples for episode in episodes)) > 0:
        remarks.append(stray_alarms(stray, valid, model.false_alarm_rate))
    table = diagnoser._discern("intersection")
    quiet, unseen = [], []
    if valid and not episodes:
        faintest = faintest_biases(diagnoser._engine, valid)
        quiet = [*unseen_biases(faintest, found.units), narrator.unjudged(result)]
        hidden = (table["dimension"].values.diagonal() == 0) & ~table["trusted"].values
        unseen = table["channel"].values[hidden].tolist()
    listed = urgent[:_MOST_EPISODES]
    return {
        "verdict": narrator.verdict(unseen),
        "quiet": quiet,
        "found": found,
        "samples": samples,
        "remarks": remarks,
        "leading": urgent[:_MOST_LEADING],
        "listed": listed,
        "most_open": _MOST_OPEN,
        "tally": tally(episodes),
        "nuisance": NUISANCE,
        "charts_of": lambda episode: charts.of_episode(
            diagnoser, data, found, episode, len(listed)
        ),
        "whole": charts.of_whole(data, found),
        "account": narrator.account,
        "totals": _totals(found),
        "over_time": list(figures.over_time(data, found)),
        "sentences": sentences(table),
        "linearised": model.filter is not None,
        "look_alikes": list(figures.look_alikes(table)),
        "model": [row for row in summary(model) if row[0] != "note"],
        "notes": diagnoser.notes,
        "singular_values": list(figures.singular_values(diagnoser)),
        "version": __version__,
        "moment": narrator.moment,
        "counted": counted,
        "percent": percent,
        "parted_at_dates": _DATE.split,
    }


def _totals(found: Overview) -> list[tuple[str | None, int, int, int]]:
    """For each blamed channel, or None: its episodes, the ambiguous ones, and their samples."""
    episodes: Counter[str | None] = Counter()
    ambiguous, samples = episodes.copy(), episodes.copy()
    for episode in (each for each in found.episodes if each.verdict != "unfamiliar"):
        for name in episode.channels or (None,):
            episodes[name] += 1
            ambiguous[name] += bool(episode.other_suspects)
            samples[name] += episode.end - episode.start + 1
    return [(name, episodes[name], ambiguous[name], total) for name, total in samples.most_common()]


def _template(name: str = "page.html") -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("fidiag._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template(name)


def _visible(value: object) -> object:
    """Spell out control characters, which could hide or reverse the text around a name."""
    if type(value) is not str or value.isprintable():
        return value
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in value
    )
