"""Finding plugins: by hand, as in a notebook, and through real entry points."""

import json
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import fidiag
from fidiag._cli import main
from fidiag._plugins.registry import registry
from fidiag.plugin import hookimpl, register
from tests.plants import random_plant, record, top_channel

PLANT = random_plant(3, 3, 2, 4)
SOUND = """
from fidiag.plugin import hookimpl
from fidiag_angle import Angle

@hookimpl
def fidiag_classifiers():
    return {"%s": Angle}
"""


@pytest.fixture(autouse=True)
def _fresh_registry():
    registry.cache_clear()
    yield
    registry.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a module and its distribution's metadata on the path, as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(name, source):
        modules.append(f"plugin_{name}")
        (tmp_path / f"plugin_{name}.py").write_text(source)
        info = tmp_path / f"plugin_{name}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: plugin-{name}\nVersion: 1.2\n"
        )
        (info / "entry_points.txt").write_text(f"[fidiag]\n{name} = plugin_{name}\n")

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture(scope="module")
def healthy():
    return record(PLANT, 2000, 0, noise=0.05)


@dataclass
class Energy:
    gain: float = 1.0

    def scorer(self, dictionaries):
        return self

    def score(self, evidence):
        return self.gain * evidence.explained


def test_a_class_from_a_notebook_is_used_with_its_settings(healthy):
    register(classifiers={"energy": Energy})
    today = record(PLANT, 60, 1, noise=0.05, faults={3: 2.0})
    plain, doubled = (
        fidiag.fit(healthy, horizon=8, classifier=given).diagnose(today)
        for given in ("energy", fidiag.classifier("energy", gain=2))
    )
    assert (top_channel(plain)[7:] == 3).all()
    np.testing.assert_allclose(doubled["score"], 2 * plain["score"])
    assert doubled.attrs["classifier"] == "energy(gain=2)"


def test_an_object_with_hooks_is_registered():
    register(SimpleNamespace(fidiag_classifiers=hookimpl(lambda: {"energy": Energy})))
    assert isinstance(fidiag.classifier("energy").component, Energy)


def test_running_a_cell_again_replaces_the_class():
    register(classifiers={"energy": Energy})
    register(classifiers={"energy": lambda: Energy(gain=5)})
    assert fidiag.classifier("energy").component.gain == 5


def test_an_installed_name_cannot_be_taken_and_nothing_is_added():
    with pytest.raises(fidiag.FidiagError, match="fidiag already has a classifier 'angle'"):
        register(classifiers={"energy": Energy, "angle": Energy})
    assert "energy" not in {entry.name for entry in registry().entries}
    assert not isinstance(fidiag.classifier("angle").component, Energy)


def test_a_saved_model_needs_its_classifier_but_not_its_generator(healthy, tmp_path):
    nullspace = type(fidiag.generator("nullspace").component)
    register(generators={"mine": nullspace}, classifiers={"energy": Energy})
    model = fidiag.fit(healthy, horizon=8, generator="mine", classifier="energy")
    fidiag.save(model, tmp_path / "model.zarr")
    registry.cache_clear()
    with pytest.raises(fidiag.FidiagError, match=r"needs the classifier 'energy'\. Register it"):
        fidiag.load(tmp_path / "model.zarr")
    register(classifiers={"energy": Energy})
    assert fidiag.load(tmp_path / "model.zarr").kernel.identical(model.kernel)


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"fidiag_clasifiers": hookimpl(lambda: {})}, "fidiag_clasifiers.*'fidiag_classifiers'"),
        ({"fidiag_classifiers": hookimpl(lambda extra: {})}, "take no arguments"),
        ({"fidiag_classifiers": lambda: {"energy": Energy}}, "@hookimpl"),
        ({"fidiag_classifiers": hookimpl(lambda: [Energy])}, "mapping from names to classes"),
        ({"fidiag_classifiers": hookimpl(lambda: {"energy": Energy()})}, "not instances"),
    ],
    ids=["misspelt", "argument", "unmarked", "list", "instance"],
)
def test_a_faulty_hook_is_refused(hooks, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        register(SimpleNamespace(**hooks))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fidiag.generator("nulspace"), "no generator 'nulspace'. Did you mean 'nullspace'"),
        (lambda: fidiag.classifier("Angle"), "Did you mean 'angle'"),
        (lambda: fidiag.analyzer("xyz"), "Choose from .*'intersection'"),
        (lambda: fidiag.generator("angle"), "no generator 'angle'"),
        (lambda: fidiag.generator("nullspace", ordr=2), "no setting 'ordr'. Did you mean 'order'"),
        (lambda: fidiag.classifier("needy"), r"missing a required .*'gain'.*fidiag.classifier\("),
        (lambda: fidiag.generator("misfiled"), "does not follow fidiag.plugin.Generator"),
    ],
)
def test_unknown_names_and_settings_get_a_suggestion(call, message):
    register(classifiers={"needy": lambda gain: Energy(gain)}, generators={"misfiled": Energy})
    with pytest.raises(fidiag.FidiagError, match=message):
        call()


@pytest.mark.parametrize("given", [Energy, object(), None])
def test_fit_refuses_what_is_no_component(healthy, given):
    with pytest.raises(fidiag.FidiagError, match=r"fidiag\.plugin\.register"):
        fidiag.fit(healthy, classifier=given)


def test_an_entry_point_is_found_and_credited(install):
    install("sound", SOUND % "mine")
    recipe = fidiag.classifier("mine").recipe
    assert (recipe.package, recipe.version) == ("plugin-sound", "1.2")


def test_a_name_that_two_packages_offer_is_an_error_for_that_name_alone(install):
    install("one", SOUND % "mine")
    install("two", SOUND % "mine")
    with pytest.raises(fidiag.FidiagError, match="more than once") as caught:
        fidiag.classifier("mine")
    assert "'plugin-one'" in str(caught.value)
    assert "'plugin-two'" in str(caught.value)
    assert fidiag.classifier("angle").recipe.package == "fidiag"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_module", "ModuleNotFoundError: No module named 'no_such_module'"),
        ("def", "SyntaxError"),
        ("raise SystemExit('no licence')", "SystemExit: no licence"),
        (SOUND.replace("fidiag_classifiers", "fidiag_classifier"), "unknown hook"),
        (SOUND.replace("Angle}", "1 / 0}"), "ZeroDivisionError"),
    ],
    ids=["import", "syntax", "exit", "misspelt hook", "hook raises"],
)
def test_a_broken_plugin_is_reported_and_stops_nothing_else(
    install, healthy, capsys, source, reason
):
    install("broken", source)
    install("sound", SOUND % "mine")
    with pytest.warns(fidiag.FidiagWarning, match=f"'broken' of plugin-broken failed.*{reason}"):
        model = fidiag.fit(healthy, horizon=8, classifier="mine")
    assert model.diagnose(healthy)["valid"].any()
    with pytest.raises(fidiag.FidiagError, match="The plugin 'broken' failed to load"):
        fidiag.classifier("its own")

    assert main(["plugins", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert reason in listed["failures"]["broken"]
    assert {"mine", "angle", "nullspace"} <= {entry["name"] for entry in listed["components"]}
