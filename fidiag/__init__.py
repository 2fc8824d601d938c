"""Find the faulty actuator or sensor, from logs of a healthy plant and no model."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fidiag._errors import FidiagError as FidiagError
from fidiag._errors import FidiagWarning as FidiagWarning
from fidiag._version import __version__ as __version__

# Each name is imported on first use, so that `fidiag --help` does not wait for xarray.
_HOMES = {
    "Diagnoser": "_api.diagnoser",
    "Fault": "_api.faults",
    "Fleet": "_api.fleet.fleet",
    "Source": "_api.reading",
    "analyzer": "_api.components",
    "append": "_api.storage",
    "catalog": "_api.collections",
    "classifier": "_api.components",
    "compare": "_api.comparing",
    "compared_faults": "_api.comparing",
    "dataset": "_core.data.dataset",
    "detector": "_api.components",
    "diagnose_in_pieces": "_api.streaming",
    "digest": "_api.collections",
    "events": "_api.events",
    "experiment": "_api.experiment",
    "fit": "_api.fitting",
    "fit_fleet": "_api.fleet.fleet",
    "fleet_report": "_report.fleet",
    "from_plant": "_api.nominal",
    "generator": "_api.components",
    "inject": "_api.injection",
    "label": "_api.collections",
    "load": "_api.storage",
    "read": "_api.reading",
    "report": "_report",
    "save": "_api.storage",
    "score": "_core.assessment.scoring",
    "sensor_advice": "_api.discern",
    "simulate": "_api.simulation",
    "to_csv": "_api.export",
    "tune": "_api.tuning",
    "tuning_trials": "_api.tuning",
    "verify": "_api.discern",
}
_MODULES = ("paper", "plants", "plot", "plugin", "testing")

if TYPE_CHECKING:
    from fidiag._api.collections import catalog as catalog
    from fidiag._api.collections import digest as digest
    from fidiag._api.collections import label as label
    from fidiag._api.comparing import compare as compare
    from fidiag._api.comparing import compared_faults as compared_faults
    from fidiag._api.components import analyzer as analyzer
    from fidiag._api.components import classifier as classifier
    from fidiag._api.components import detector as detector
    from fidiag._api.components import generator as generator
    from fidiag._api.diagnoser import Diagnoser as Diagnoser
    from fidiag._api.discern import sensor_advice as sensor_advice
    from fidiag._api.discern import verify as verify
    from fidiag._api.events import events as events
    from fidiag._api.experiment import experiment as experiment
    from fidiag._api.export import to_csv as to_csv
    from fidiag._api.faults import Fault as Fault
    from fidiag._api.fitting import fit as fit
    from fidiag._api.fleet.fleet import Fleet as Fleet
    from fidiag._api.fleet.fleet import fit_fleet as fit_fleet
    from fidiag._api.injection import inject as inject
    from fidiag._api.nominal import from_plant as from_plant
    from fidiag._api.reading import Source as Source
    from fidiag._api.reading import read as read
    from fidiag._api.simulation import simulate as simulate
    from fidiag._api.storage import append as append
    from fidiag._api.storage import load as load
    from fidiag._api.storage import save as save
    from fidiag._api.streaming import diagnose_in_pieces as diagnose_in_pieces
    from fidiag._api.tuning import tune as tune
    from fidiag._api.tuning import tuning_trials as tuning_trials
    from fidiag._core.assessment.scoring import score as score
    from fidiag._core.data.dataset import dataset as dataset
    from fidiag._report import report as report
    from fidiag._report.fleet import fleet_report as fleet_report
else:
    __all__ = ["FidiagError", "FidiagWarning", "__version__", *_HOMES]

    def __getattr__(name):
        if name in _MODULES:
            return _import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return [*__all__, *_MODULES]
