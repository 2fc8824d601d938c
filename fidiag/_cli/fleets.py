"""What the commands of `fidiag fleet` share: finding each plant's logs, and printing."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import fidiag
from fidiag._api.fleet.fleet import Fleet
from fidiag._api.fleet.survey import Standing, Survey
from fidiag._archive import is_store
from fidiag._archive.files import file_name, real_path
from fidiag._cli import columns, targets, terminal
from fidiag._cli.flags import with_flags
from fidiag._cli.options import Reading
from fidiag._core.fleet.peers import LEAST_PEERS
from fidiag._dask.cluster import connected
from fidiag._errors import FidiagError, counted
from fidiag._readers.formats.opening import _as_written, naming
from fidiag._readers.options import Options, in_utc
from fidiag._words.quantities import series, time_value

_MOST_TOLD, _MOST_NAMED = 10, 12
_SUFFIX = re.compile(r"(?<=.)\.\w+(\.(gz|bz2|xz|zst))?$")
_HEADINGS: dict[Standing, str] = {
    "visit": "Visit first",
    "ended": "Ended",
    "unjudged": "Not judged in full",
}


class Given:
    """The DATA of a command: `data` and `key` as the library takes them, and all their `paths`."""

    def __init__(self, words: Sequence[str], key: str | None, reading: Reading) -> None:
        self._reading = reading
        self.key: str | int | None = key
        self.data: Any
        if key is None:
            self.data = _by_plant(words)
            self.paths = [path for paths in self.data.values() for path in paths]
            self.data = {name: x[0] if len(x) == 1 else x for name, x in self.data.items()}
        else:
            self.data = self.paths = [path for word in words for path in _files(word)]
            if len(picked := columns.picks([key], self._names()) if words else []) == 1:
                self.key = picked[0].column

    def options(self) -> dict[str, Any]:
        return columns.keywords(self._reading, self._names)

    def _names(self) -> Sequence[str]:
        """The columns of the first log that opens, since a bad one must stop nothing."""
        dialect = columns.dialect(self._reading)
        for path in self.paths:
            with suppress(FidiagError), naming(path):
                if self.key is None:
                    return fidiag.Source(path, **dialect).columns
                return [each.name for each in _as_written(path, Options.of(dialect)).columns]
        return []


def _by_plant(words: Sequence[str]) -> dict[str, list[str]]:
    plants: dict[str, list[str]] = {}
    stems: dict[str, str] = {}
    for word in words:
        name, _, path = word.partition("=")
        if name and path and not real_path(word).exists():
            plants.setdefault(name, []).extend(_files(path))
            continue
        for path in _files(word):
            name = _SUFFIX.sub("", file_name(path))
            if stems.setdefault(name, path) != path:
                raise FidiagError(
                    f"{stems[name]} and {path} would both be the plant {name!r}. Name each as "
                    "NAME=LOG. Logs that are given the same name are records of one plant."
                )
            plants.setdefault(name, []).append(path)
    return {name: list(dict.fromkeys(paths)) for name, paths in plants.items()}


def _files(word: str) -> list[str]:
    """A folder stands for the logs and archives in it."""
    if not real_path(word).is_dir() or is_store(word):
        return [word]
    inside = sorted(x for x in Path(word).expanduser().iterdir() if not x.name.startswith("."))
    if not (found := [str(each) for each in inside if not each.is_dir() or is_store(each)]):
        raise FidiagError(f"The folder {word} holds no log. Check the path.")
    return found


def check_archive(out: str, paths: Iterable[str], *, overwrite: bool) -> None:
    if targets.is_csv(out):
        raise FidiagError("A fleet is an archive, not CSV. Give -o a name such as fleet.zarr.")
    targets.check(out, paths, store=True, overwrite=overwrite)


def load(path: str) -> Fleet:
    is_log = real_path(path).exists() and not is_store(path)
    fleet = None if is_log else fidiag.load(path, lazy=True)
    if not isinstance(fleet, Fleet):
        raise FidiagError(f"{path} is no fleet. Give first what 'fidiag fleet fit' wrote.")
    return fleet


@contextmanager
def working(title: str, scheduler: str | None) -> Iterator[Callable[[float, float], None]]:
    cluster = nullcontext() if scheduler is None else connected(scheduler)
    with cluster, terminal.progress(title) as show:
        yield show


def save(fleet: Fleet, out: str, *, overwrite: bool) -> None:
    fidiag.save(fleet, out, overwrite=overwrite)
    print_fleet(fleet, in_full=False)
    terminal.line(f"Wrote the fleet to {out}")


def print_fleet(fleet: Fleet, *, in_full: bool = True) -> None:
    plants = fleet.plants
    noted, alone = plants["notes"].map(bool), plants["fitted"] & (plants["peers"] == 0)
    differing = series(sorted(fleet._differences), most=_MOST_NAMED)
    rows = [("plants", f"{len(plants):,}, of which {plants['fitted'].sum():,} have a model")]
    rows.append(("unlike peers", differing))
    if alone.any():
        needed = f"{LEAST_PEERS + 1} plants with the same channels, units and sample time"
        rows.append(("not compared", f"{alone.sum():,}, as that takes {needed}"))
    if noted.any() and not in_full:
        rows.append(("warnings", f"for {counted(noted.sum(), 'plant')}; see 'fidiag inspect'"))
    terminal.fields(rows)
    for plant in plants.itertuples():
        if plant.problem:
            terminal.entry(f"{plant.plant}: ", with_flags(plant.problem))
        for note in plant.notes if in_full else ():
            terminal.entry(f"{plant.plant}: ", with_flags(note))


def print_survey(survey: Survey) -> None:
    terminal.say(survey.headline(), "bold")
    for standing, heading in _HEADINGS.items():
        if not (plants := list(survey.by_plant(standing).items())):
            continue
        terminal.line()
        terminal.line(heading, "bold")
        width = min(max(len(plant) for plant, _ in plants[:_MOST_TOLD]), 20)
        for plant, (first, *others) in plants[:_MOST_TOLD]:
            told = first.account
            text = str(told) if standing == "visit" else told.finding
            text = with_flags(text) if first.episode is None else text
            text += f" [id {first.episode.id}]" if first.episode and first.episode.id else ""
            text += f" And {len(others):,} more." * bool(others)
            terminal.entry(f"  {plant:<{width}}  ", text)
        if rest := [plant for plant, _ in plants[_MOST_TOLD:]]:
            terminal.say(f"Also {series(rest, most=_MOST_NAMED)}.", lead="  ")
    if strange := list(survey.by_plant("unfamiliar")):
        terminal.line()
        terminal.say(f"Outside the healthy range: {series(strange, most=_MOST_NAMED)}.")
    if survey.events:
        terminal.line()
        terminal.line("Shared by many plants", "bold")
    for event in survey.events:
        terminal.entry("  ", f"{event.sentence} [{series(event.plants, most=_MOST_NAMED)}]")


def print_json(survey: Survey) -> None:
    table = survey.table()
    rows = table.to_dict("records")
    for name in ("start", "end"):
        for row, stamp, blank in zip(rows, table[name].values, table[name].isna(), strict=True):
            row[name] = None if blank else time_value(stamp, utc=in_utc(table))
    terminal.print_json({"plants": len(survey.examined), "episodes": rows})
