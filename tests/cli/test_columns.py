import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fidiag
from fidiag._cli.columns import Pick, picks
from fidiag._cli.flags import with_flags

NAMES = ["time", "a", "b,c", "101", "2", "k=1", "6", "3-4"]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (["a, time", "1"], ["a", "time", 1]),
        (["4-6,0"], [4, 5, 6, 0]),
        (["b,c"], ["b,c"]),
        (['a,"b,c"'], ["a", "b,c"]),
        (["101"], ["101"]),
        (['"2",#2'], ["2", 2]),
        (["6"], [6]),
        (["a,k=1"], ["a", "k=1"]),
        (['=T-101,pipe 3"'], ["=T-101", 'pipe 3"']),
        ([""], []),
    ],
)
def test_lists_of_columns(typed, expected):
    assert picks(typed, NAMES) == [Pick(column) for column in expected]


def test_a_column_can_be_given_a_name():
    assert picks(['x=1,"y,z"="b,c"'], NAMES) == [Pick(1, "x"), Pick("b,c", "y,z")]


@pytest.mark.parametrize(
    ("typed", "told"),
    [("2", "both"), ("3-4", "both"), ("5-1", "backward"), ("x=0-1", "several"), ("0-99", "0 to 7")],
)
def test_what_is_unclear_is_refused(typed, told):
    with pytest.raises(fidiag.FidiagError, match=told):
        picks([typed], NAMES)


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.text(' ,"=#-12a\n', min_size=1), min_size=2, max_size=4))
def test_quotes_reach_any_name(names):
    typed = ",".join('"' + name.replace('"', '""') + '"' for name in names)
    assert picks([typed], ["other"]) == [Pick(name) for name in names]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass day_first=True or day_first=False.", "Pass --day-first or --month-first."),
        ("Pass time=False and dt=.", "Pass --no-time and --dt."),
        ("Pass decimal=',' or decimal='.'.", "Pass --decimal ',' or --decimal '.'."),
        ("Pass transpose=True, or transpose=False.", "Pass --transpose, or --no-transpose."),
        ("a.csv: resample=0.5 is short.", "a.csv: --resample 0.5 is short."),
        ("a.csv: start is 'x'. The log's dt= is", "a.csv: --start is 'x'. The log's --dt is"),
        ("By number, as in {'a b': 3}.", "By number, as in 'a b=3'."),
        ("max_faults must be 1.", "--max-faults must be 1."),
        ("No column 'a dt=3 b' in runs/dt=5/x.csv", "No column 'a dt=3 b' in runs/dt=5/x.csv"),
        ("dt=5.csv: The sample time is 2 s.", "dt=5.csv: The sample time is 2 s."),
    ],
)
def test_messages_name_flags_and_leave_the_users_text_alone(message, expected):
    assert with_flags(message) == expected
