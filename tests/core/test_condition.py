import numpy as np
import pytest

import fidiag
from fidiag._core.data.condition import Condition

NAN = np.nan
COLUMNS = {
    "valve": np.array([0, 5, 50, NAN]),
    "mode": np.array([2, 2, 3, 3]),
    "state": np.array(["Auto ", "none", None, "running"], object),
    "pump": np.array(["on", "OFF", "Bad", "1"], object),
}
COLUMNS |= dict.fromkeys(
    ["Flow in [l/s]", "FT-102.PV", "T (inlet)", "order", "流量"], COLUMNS["valve"]
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("valve > 0", "-++?"),
        ("valve>0 and mode==2", "-+--"),
        ("valve > 10 OR mode = 3", "--++"),
        ("mode == 3 or mode == 2 and valve > 0", "-+++"),
        ("(mode == 3 | mode == 2) && valve > 0", "-++?"),
        ("not valve > 0", "+--?"),
        ("-1e0 < valve <= 5", "++-?"),
        ("valve >= mode", "-++?"),
        ("mode in (1, 3)", "--++"),
        ("mode not in [3]", "++--"),
        ("state == 'auto'", "+-?-"),
        ('"None" != state', "+-?+"),
        ("state in ('none', 'on')", "-+?-"),
        ("pump", "+-?+"),
        ("pump == true", "+-?+"),
        ("pump == 'on'", "+--+"),
        ("valve == 'off'", "+--?"),
        ("Flow in [l/s] > 0 and order > 0", "-++?"),
        ("FT-102.PV > 0 and 流量 > 0", "-++?"),
        ("`T (inlet)` > 0 and 'T (inlet)' != 5", "--+?"),
    ],
)
def test_a_condition_is_true_false_or_undecided(text, expected):
    holds, stopped = Condition(text).truth(COLUMNS)
    assert "".join(np.select([holds, stopped], ["+", "-"], "?")) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must be a condition"),
        (3, "must be a condition"),
        ("valve >", "it ends where a column"),
        ("(valve > 0", r"it ends where '\)'"),
        ("state == 'auto", "pair of quotes"),
        ("1 > 0", "names no column"),
        ("valve > 1e999", "too large"),
        ("open('made', 'w')", "should come before"),
        ("(" * 900 + "valve" + ")" * 900, "nested"),
        ("not " * 400 + "valve", "nested"),
        ("valve > 0 or " * 10**5 + "valve", "too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_text_is_refused_in_a_short_message(text, cause):
    with pytest.raises(fidiag.FidiagError, match=cause) as caught:
        Condition(text)
    assert len(str(caught.value)) < 400
