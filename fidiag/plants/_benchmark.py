"""The plants by name, and what a user gets of each."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import xarray as xr

from fidiag._core.checks import position, whole_number
from fidiag.plants._later import LATER
from fidiag.plants._loop import Loop, Moves, simulate
from fidiag.plants._runs import Plant
from fidiag.plants._simulated import SIMULATED
from fidiag.plants._unseen import UNSEEN

if TYPE_CHECKING:
    import control

LOOPS = SIMULATED | LATER | UNSEEN
#: Those that end in "_fixed" have their set points held, and never stop.
NAMES = (*LOOPS, *(f"{name}_fixed" for name in SIMULATED))
# In percent of a command's travel. A held command's own spread can be too small to size a fault by.
FAULT_SPREAD = 6.0


def held(loop: Loop) -> Loop:
    """With every set point at the middle of its range, and no stops. Operators carry on."""

    def middle(target: Moves) -> Moves:
        level = (target.low + target.high) / 2
        return Moves(level, level)

    commands = [replace(at, target=middle(at.target)) if at.sensor else at for at in loop.commands]
    return replace(loop, commands=commands, stops=None)


def runs_of(name: str, seed: int) -> Plant:
    return simulate(_loop(name), seed, command_spread=None if name in LOOPS else FAULT_SPREAD)


# The healthy and the labelled runs of a seed come from one simulation.
_last_runs = lru_cache(maxsize=1)(runs_of)


def _loop(name: str) -> Loop:
    return LOOPS[name] if name in LOOPS else held(LOOPS[name.removesuffix("_fixed")])


@dataclass(frozen=True)
class Benchmark:
    """One plant with its controllers, instruments and operators. Get one from `get`."""

    name: str
    _loop: Loop = field(repr=False, compare=False)

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self._loop.dt

    @property
    def trusted(self) -> list[str]:
        """The sensors that measure a disturbance. The runs log them as inputs."""
        return [each.name for each in self._loop.sensors if each.trusted]

    @property
    def initial_state(self) -> list[float]:
        """A state of `system` near its usual running."""
        return [float(value) for value in self._loop.state]

    @property
    def targets(self) -> dict[str, tuple[float, float]]:
        """The range of each controlled sensor's set point, and of each command set by hand."""
        commands = self._loop.commands
        return {x.sensor or x.name: (x.target.low, x.target.high) for x in commands}

    @property
    def system(self) -> "control.NonlinearIOSystem":
        """The continuous plant, from its commands in percent to what its sensors should read.

        Its parameters `d1`, `d2` … are the disturbances, in their standard deviations. The runs
        add the sensors' noise, rounding and dead time.
        """
        from fidiag.plants._systems import plant_system

        return plant_system(self._loop, self.name)

    @property
    def controller(self) -> "control.NonlinearIOSystem":
        """The discrete PI controllers, from set point minus reading to the commands.

        An input bears its sensor's name. A command that is set by hand stays at 0. A state of
        zeros has every integrator at 50 %.
        """
        from fidiag.plants._systems import controller_system

        return controller_system(self._loop, f"{self.name}_controller")

    def healthy(self, seed: int = 0) -> xr.Dataset:
        """Three healthy records of 5,000 samples, to fit on.

        Parameters
        ----------
        seed
            Draws the set points, the disturbances and the noise.
        """
        return self._runs(seed).training().assign_attrs(plant=self.name, seed=int(seed))

    def labelled(self, seed: int = 0, *, every: int = 1) -> xr.Dataset:
        """Two further healthy records, then one of 2,000 samples for each fault.

        Each channel gets a bias, a drift, a loss of gain, a freeze and noise, inside the loop.

        Parameters
        ----------
        seed
            As for `healthy`.
        every
            Keep only one in so many faults. A multiple of 5 would keep only biases.
        """
        runs = self._runs(seed)
        runs = replace(runs, faults=runs.faults[:: whole_number(every, "every")])
        return runs.labelled().assign_attrs(plant=self.name, seed=int(seed))

    def _runs(self, seed: int) -> Plant:
        return _last_runs(self.name, whole_number(seed, "seed", least=0))


def get(name: str) -> Benchmark:
    """A benchmark plant.

    Parameters
    ----------
    name
        One of `NAMES`.

    Examples
    --------
    >>> import fidiag
    >>> fidiag.plants.get("reactor").system.input_labels
    ['feed_valve', 'coolant_valve']
    """
    position(name, NAMES, "plant")
    return Benchmark(name, _loop(name))
