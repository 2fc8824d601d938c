import shutil
from pathlib import Path

import pytest
import xarray as xr

import fidiag
from fidiag._archive import read_store, write_store
from tests.archive.make_fixtures import check, plant_log

FIXTURES = Path(__file__).parent / "fixtures" / "v1"


def test_version_1_stores_still_open():
    check(FIXTURES)


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_later_stores_still_open(version):
    check(FIXTURES.with_name(version))


def test_only_a_model_of_version_1_is_told_to_be_fitted_again():
    notes = [fidiag.load(FIXTURES.with_name(v) / "diagnoser.zip").notes for v in ("v1", "v2")]
    assert [any("Fit it again" in note for note in each) for each in notes] == [True, False]


def test_a_loaded_diagnoser_gives_identical_results(path):
    model, data = fidiag.fit(plant_log(2000, 2000)), plant_log(99, 50)
    fidiag.save(model, path)
    result = fidiag.load(path).diagnose(data)
    xr.testing.assert_identical(result, model.diagnose(data))
    fidiag.save(result, path, overwrite=True)
    xr.testing.assert_identical(fidiag.load(path), result)


def test_a_missing_plugin_is_named(tmp_path):
    _, state = read_store(FIXTURES / "diagnoser.zip")
    state.attrs["classifier"] |= {"name": "oracle", "package": "fidiag-oracle"}
    write_store(state, tmp_path / "s", "diagnoser")
    with pytest.raises(fidiag.FidiagError, match=r"'oracle'.*fidiag-oracle"):
        fidiag.load(tmp_path / "s")


def test_records_are_added_only_to_datasets(tmp_path):
    with pytest.raises(fidiag.FidiagError, match="holds a result"):
        fidiag.append(plant_log(9, 9), shutil.copy(FIXTURES / "result.zip", tmp_path))
