import math

import numpy as np
import pytest

from fidiag._core.diagnosis.stand_in import StandIn
from fidiag._core.episodes.episode import Episode
from fidiag._core.isolation.verdict import Blame
from fidiag._words.episodes import Teller
from fidiag._words.unchecked import Unjudged

TELLER = Teller(
    units={"level": "m", "valve": "%"}, inputs=["valve"], outputs=["level", "flow"], timed=True
)


def episode(*blamed, **fields):
    given = {"start": 0, "end": 7200, "other_suspects": (), "ended": True} | fields
    return Episode(blamed=blamed, samples=0, record=0, **given)


@pytest.mark.parametrize(
    ("channel", "size", "kind", "amount", "state"),
    [
        ("level", -0.25, "bias", math.nan, "reading 0.25 m too low"),
        ("valve", 3.0, "bias", math.nan, "delivering 3 % more than its command"),
        ("level", 0.36, "drift", 1e-4, "drifting up by 0.36 m per hour"),
        ("level", 0.1, "gain", 1.0123, "reading 1.012 times the true value"),
        ("valve", 9.0, "gain", 0.7, "delivering 0.7 times its command"),
        ("level", 0.02, "noise", 0.02, "noisy, with a deviation of 0.02 m,"),
        ("level", math.nan, "frozen", 101.32, "frozen at 101.32 m"),
        ("valve", 5.0, "stuck", 41.23, "stuck near 41.2 %"),
        ("level", math.nan, "missing", math.nan, "missing"),
        ("level", 1234.5678, "other", math.nan, "off by about +1,235 m"),
        ("level", math.nan, "other", math.nan, "faulty"),
    ],
)
def test_each_kind_has_the_size_that_suits_it(channel, size, kind, amount, state):
    told = TELLER.tell(episode(Blame(channel, 0.9, size, kind, amount)))
    assert told.finding == f"{channel} was {state} from 0 s to 7200 s."


def test_a_short_drift_is_not_stretched_to_an_hour():
    told = TELLER.tell(episode(Blame("level", 0.9, -1, "drift", -0.01), end=200))
    assert "drifting down by 0.6 m per minute" in told.finding


def test_a_fault_is_said_to_last_only_if_it_shows_at_the_last_sample():
    start, end = np.datetime64("2026-03-09T10:00"), np.datetime64("2026-03-09T11:00")
    frozen = episode(Blame("level", 0.99, -0.69, "frozen", 0.91), start=start, end=end)
    assert str(TELLER.tell(frozen, open_at=end, stand_ins={"level": StandIn(1.6234, 0.05)})) == (
        "level has been frozen at 0.91 m since 2026-03-09 10:00:00. The other signals put level "
        "near 1.6 m. Check that sensor."
    )
    thawed = TELLER.tell(frozen, open_at=end + np.timedelta64(5, "s"))
    assert thawed.finding == "level was frozen at 0.91 m from 2026-03-09 10:00:00 to 11:00:00."
    assert "too soon to say that it is over" in thawed.details[-1]


def test_a_frozen_input_is_a_sensor():
    told = TELLER.tell(episode(Blame("valve", 0.99, math.nan, "frozen", 70.0)))
    assert str(told).endswith("Check that sensor.")


def test_doubts_are_told():
    bias = Blame("level", 0.9, 1.0, "bias")
    assert "process near it would look the same" in str(TELLER.tell(episode(bias, confirmed=False)))
    assert "process" not in str(TELLER.tell(episode(bias)))
    gain = Blame("level", 0.9, -0.1, "gain", 0.89)
    assert "true" not in TELLER.tell(episode(gain, confirmed=False)).finding
    symptoms = (("flow", "low"), ("valve", "high"))
    told = TELLER.tell(episode(other_suspects=("valve", "pump 2", "flow"), symptoms=symptoms))
    assert told.step == "Look first at valve, then at 'pump 2' and flow."
    assert "flow was low and valve was high" in told.details[0]


def test_a_code_is_not_taken_for_a_reading():
    coded = TELLER.tell(episode(Blame("level", 0.99, -10001, "frozen", -9999)))
    assert "no value" in coded.details[0]
    assert coded.step == "Check its wiring and the logger."
    assert TELLER.tell(episode(Blame("level", 0.99, -4, "frozen", 999))).details == ()


@pytest.mark.parametrize("piece", [1, 3, 12])
def test_unjudged_stretches_do_not_depend_on_the_pieces(piece):
    valid, stretches = np.array([0, 0, 1, 1, 1, 1, 0, 0, 0, 1, 1, 0], bool), Unjudged()
    for rows in np.arange(12).reshape(-1, piece):
        stretches.add(valid[rows], rows, 0 * rows)
    assert stretches.sentence(TELLER) == (
        "Nothing was judged between 0 s and 2 s; between 5 s and 9 s; between 10 s and 11 s."
    )
