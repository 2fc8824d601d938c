"""The Fleet: many plants, each with a model of its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fleet import training
from fidiag._api.fleet.examining import Drawer, Examination, examined
from fidiag._api.fleet.logs import Logs, plant_name
from fidiag._api.fleet.roster import Member, Roster, unpacked
from fidiag._api.fleet.survey import Survey
from fidiag._core.checks import whole_number
from fidiag._core.fleet.peers import LEAST_PEERS, Difference, differences
from fidiag._core.fleet.profile import Profile
from fidiag._dask.jobs import in_order
from fidiag._errors import FidiagError, counted, listing, suggestion, warn
from fidiag._readers.datasets import Progress
from fidiag._readers.names import as_list

_Job = Callable[[], tuple[Member, bytes]]


def fit_fleet(
    healthy: Any, *, key: str | int | None = None, progress: Progress | None = None, **options: Any
) -> "Fleet":
    """Learn how each of many plants behaves when healthy.

    A plant that cannot be fitted stops nothing: `Fleet.plants` says why, and one warning names all
    such plants. The plants are spread over the active Dask client, if there is one.

    Parameters
    ----------
    healthy
        A mapping from each plant's name to its dataset, log, DataFrame, `Source` or list of logs.
        With `key`, one table or a list of them.
    key
        The table's column that names the plant.
    progress
        Called after each plant with the number done, and the number of all.
    options
        Keywords of `fit`, and of `read`, for every plant.

    Examples
    --------
    >>> import fidiag
    >>> plant = fidiag.paper.repaired_plant()
    >>> def log(seed, *faults):
    ...     return fidiag.simulate(plant, 1000, noise=0.01, faults=faults, seed=seed)
    >>> fleet = fidiag.fit_fleet({"east": log(0), "west": log(1)}, horizon=8)
    >>> fault = fidiag.Fault("y2", "bias", 2.0, start=800)
    >>> fleet.events({"east": log(2), "west": log(3, fault)})[["plant", "channel"]].values.tolist()
    [['west', 'y2']]
    """
    settings, reading = training.parted(options)
    horizon = None if (given := settings.get("horizon")) is None else whole_number(given, "horizon")
    logs = Logs(healthy, key, reading)

    def job(plant: str) -> _Job:
        return partial(training.fitted, logs.of(plant), logs.reading, {}, settings)

    return Fleet(Roster.of([], horizon))._trained(logs, job, progress)


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """An immutable set of plants and their models. Get one from `fit_fleet` or `load`.

    `fleet[name]` is a plant's Diagnoser, and iterating gives the names. The models stay on disk
    until they are used, so a loaded fleet needs its archive to stay.
    """

    _roster: Roster

    def __len__(self) -> int:
        return len(self._roster.members)

    def __iter__(self) -> Iterator[str]:
        return iter(self._roster.members)

    def __contains__(self, plant: object) -> bool:
        return plant in self._roster.members

    def __getitem__(self, plant: str | int) -> Diagnoser:
        if (member := self._roster.members[name := self._known(plant)]).layout is None:
            raise FidiagError(f"The plant {name!r} has no model. {member.problem}")
        return unpacked(self._roster.packed(name))

    def __repr__(self) -> str:
        failed = sum(each.layout is None for each in self._roster.members.values())
        lacking = f", {failed:,} without a model" * bool(failed)
        return f"<fidiag.Fleet of {counted(len(self), 'plant')}{lacking}>"

    @property
    def plants(self) -> pd.DataFrame:
        """One row for each `plant`: whether it is `fitted`, its healthy `samples` and `updates`,
        the `peers` that it could be compared with, the `problem` of its last fit or update if that
        failed, and the `notes` that would have been warnings."""
        peers = {plant: len(kind) - 1 for kind in self._kinds for plant in kind}
        rows = [
            (name, bool(x.layout), x.samples, x.updates, peers.get(name, 0), x.problem, x.notes)
            for name, x in self._roster.members.items()
        ]
        columns = ["plant", "fitted", "samples", "updates", "peers", "problem", "notes"]
        return pd.DataFrame(rows, columns=columns)

    def events(
        self,
        data: Any,
        *,
        key: str | int | None = None,
        since: Any = None,
        progress: Progress | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Diagnose every plant, and list what was found, with what to visit first on top.

        Parameters
        ----------
        data, key, progress
            As in `fit_fleet`.
        since
            Leave out the episodes that ended before this time, given as `start` is to `read`.
            Earlier data are still diagnosed, so that an older fault keeps its onset.
        reading
            Keywords of `read`, such as `start` and `end`. Each model knows its own channels.

        Returns
        -------
        A table with the columns of `fidiag.events`, and

        - `plant`, and whether the episode is still `ongoing` at the end of its data.
        - `shared`: True if it began together with those of many other plants, as weather does.
        - `note`: what happened and what to check, in sentences.

        Two more verdicts have the `id` 0. A plant that `differs` from its peers did so in its
        healthy log already. One that is `unjudged` has bad data, too few or none, or no model.
        """
        return self._survey(data, key, since, progress, reading).table()

    def update(
        self,
        healthy: Any,
        *,
        key: str | int | None = None,
        episode: Any = None,
        progress: Progress | None = None,
        **reading: Any,
    ) -> "Fleet":
        """A new fleet that knows these data to be healthy too, as by `Diagnoser.update`.

        A plant that is new, or has no model, is fitted as by `add`. One whose update fails keeps
        its model, and so do those that are not given.

        Parameters
        ----------
        healthy, key, progress, reading
            As in `events`.
        episode
            Take only these episodes, by their `id`. The data must be those of one plant.
        """
        logs = Logs(healthy, key, reading)
        if episode is not None and (len(logs.names) > 1 or not logs.names <= self._fitted):
            raise FidiagError("Each plant numbers its own episodes. Give one of the fleet's alone.")

        def job(plant: str) -> _Job:
            if plant not in self._fitted:
                return self._fitting(logs, plant)
            model = self._roster.packed(plant)
            return partial(training.updated, logs.of(plant), logs.reading, model, episode)

        return self._trained(logs, job, progress)

    def add(
        self,
        healthy: Any,
        *,
        key: str | int | None = None,
        progress: Progress | None = None,
        **reading: Any,
    ) -> "Fleet":
        """A new fleet with these plants too, fitted with the settings of the others.

        One that it has already is fitted afresh, as after a repair, and forgets its old data.

        Parameters
        ----------
        healthy, key, progress, reading
            As in `events`.
        """
        logs = Logs(healthy, key, reading)
        return self._trained(logs, partial(self._fitting, logs), progress)

    def without(self, plants: str | int | Iterable[str | int]) -> "Fleet":
        """A new fleet that lacks some plants.

        Parameters
        ----------
        plants
            One name, or several.
        """
        gone, roster = set(map(self._known, as_list(plants))), self._roster
        if not self._fitted - gone:
            raise FidiagError("That would leave no plant with a model. Keep at least one.")
        kept = ((x, each, roster.packed(x)) for x, each in roster.members.items() if x not in gone)
        return Fleet(Roster.of(kept, roster.horizon))

    def _known(self, plant: object) -> str:
        if (name := plant_name(plant)) not in self:
            raise FidiagError(f"The fleet has no plant {name!r}. {suggestion(name, self)}")
        return name

    @cached_property
    def _fitted(self) -> set[str]:
        return {name for name, each in self._roster.members.items() if each.layout}

    @cached_property
    def _pattern(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """How the first plant was read and fitted, which serves for new ones."""
        first = self[next(name for name in self if name in self._fitted)]
        return first.read_options, training.settings_of(first, self._roster.horizon)

    def _fitting(self, logs: Logs, plant: str) -> _Job:
        known, settings = self._pattern
        if plant in self._fitted:
            known = self[plant].read_options
        return partial(training.fitted, logs.of(plant), logs.reading, known, settings)

    def _trained(
        self, logs: Logs, job: Callable[[str], _Job], progress: Progress | None
    ) -> "Fleet":
        old, failed = self._roster, dict[str, str]()
        names = list(dict.fromkeys([*old.members, *logs.names]))
        jobs = (job(name) for name in names if name in logs.names)
        results = in_order(jobs, lost=lambda why: (Member(problem=why), b""))
        results = _counted(results, len(logs.names), progress)

        def plants() -> Iterator[tuple[str, Member, bytes]]:
            for name in names:
                member, model = next(results) if name in logs.names else (old.members[name], b"")
                if name in logs.names and not model:
                    failed[name] = member.problem
                if not model and name in old.members:
                    member = replace(old.members[name], problem=member.problem)
                    model = old.packed(name)
                yield name, member, model

        fleet = Fleet(Roster.of(plants(), old.horizon))
        if failed:
            name, problem = next(iter(failed.items()))
            if not fleet._fitted:
                raise FidiagError(f"No plant could be fitted. For {name!r}: {problem}")
            warn(
                f"The data of {counted(len(failed), 'plant')} could not be used: "
                f"{listing(failed, limit=5)}. For {name!r}: {problem}"
            )
        return fleet

    @cached_property
    def _kinds(self) -> list[list[str]]:
        """Peers have the same channels, units and sample time. Too few are not compared."""
        kinds: dict[Any, list[str]] = {}
        for name, member in sorted(self._roster.members.items()):
            if (layout := member.layout) and len(member.profile):
                units = tuple(layout.unit_labels(layout.channels))
                kind = (layout.inputs, layout.outputs, units, f"{layout.step:.2g}")
                kinds.setdefault(kind, []).append(name)
        return [names for names in kinds.values() if len(names) > LEAST_PEERS]

    @cached_property
    def _differences(self) -> dict[str, Difference]:
        found, members = dict[str, Difference](), self._roster.members
        for names in self._kinds:
            layout, rows = members[names[0]].layout, np.array([members[x].profile for x in names])
            assert layout is not None
            stack = Profile.of_flat(rows, len(layout.inputs), len(layout.outputs))
            found |= {names[at]: each for at, each in differences(stack).items()}
        return found

    def _survey(
        self,
        data: Any,
        key: Any,
        since: Any,
        progress: Progress | None,
        reading: dict[str, Any],
        draw: Drawer | None = None,
        keep: Callable[[str, bytes], object] = lambda plant, charts: None,
    ) -> Survey:
        """`keep` takes each plant's charts as they come, so that they need not stay in memory."""
        logs, roster = Logs(data, key, reading), self._roster
        names = [name for name in self if name in self._fitted and name in logs.names]
        jobs = (
            partial(examined, logs.of(name), logs.reading, roster.packed(name), since, draw)
            for name in names
        )
        found = {name: Examination(problem=self._excuse(name)) for name in [*self, *logs.names]}
        results = in_order(jobs, lost=lambda why: Examination(problem=why))
        for name, each in zip(names, _counted(results, len(names), progress), strict=True):
            keep(name, each.charts)
            found[name] = replace(each, charts=b"")
        _pass_on_warnings(found)
        return Survey(found, roster.members, self._differences)

    def _excuse(self, plant: str) -> str:
        """Why a plant is not examined, if it is not."""
        if plant not in self:
            return "It is not in the fleet, so it has no model. Add it, with a healthy log."
        if plant not in self._fitted:
            return f"It has no model, as its fit failed. {self._roster.members[plant].problem}"
        return "No data were given for it."


def _pass_on_warnings(found: dict[str, Examination]) -> None:
    plants: dict[str, list[str]] = {}
    for name, each in found.items():
        for note in each.notes:
            plants.setdefault(note, []).append(name)
    for note, names in plants.items():
        warn(f"For {listing(names, limit=5)}: {note}")


def _counted(results: Iterable[Any], total: int, progress: Progress | None) -> Iterator[Any]:
    for done, result in enumerate(results, 1):
        if progress is not None:
            progress(done, total)
        yield result
