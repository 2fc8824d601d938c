import pytest

import fidiag
from fidiag._api import fitting
from fidiag._core import effort
from tests.plants import fit_quietly, random_plant, record

DATA = record(random_plant(0, 3, 2, 4), 1500, 0, noise=0.1)


@pytest.mark.parametrize(("horizon", "max_faults"), [(12, 1), (6, 3)])
def test_a_long_fit_says_so_first_and_then_spends_what_it_foresaw(monkeypatch, horizon, max_faults):
    monkeypatch.setattr(fitting, "_LONG", 0)
    monkeypatch.setattr(effort, "seconds_for", lambda work: 170)
    shown = []
    with (
        pytest.warns(fidiag.FidiagWarning, match="will take about 3 minutes") as caught,
        effort.watched(lambda done, total: shown.append((done / total, len(caught)))),
    ):
        model = fidiag.fit(DATA, horizon=horizon, max_faults=max_faults)
    shares, warned = zip(*shown, strict=True)
    assert warned[0] == 1
    assert list(shares) == sorted(shares)
    assert shares[0] == 0
    assert 0.8 < shares[-1] < 1
    assert not any("minutes" in note for note in model.notes)


def test_a_short_fit_shows_nothing_and_assess_counts_its_records_and_channels():
    shown = []
    with effort.watched(lambda *at: shown.append(at)):
        model = fit_quietly(DATA, horizon=4)
        model.assess(DATA.isel(time=slice(400)), faults=2)
    # The healthy record, one for each of the two faults, and the six channels.
    assert shown == [(done, 9) for done in range(1, 10)]
