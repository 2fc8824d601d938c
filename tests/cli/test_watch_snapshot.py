import json
import sys
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import fidiag
from fidiag._cli.live.snapshot import SnapshotError, Snapshots, _layout
from fidiag._cli.live.stream import Stream
from fidiag._core.episodes.novelty import Trigger

LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(),
    arrays.arrays(
        st.sampled_from(["?", "i1", "f4", "f8", "M8[ns]"]), arrays.array_shapes(min_side=0)
    ),
    arrays.from_dtype(np.dtype("M8[us]")),
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.integers() | st.text(), inner)
    ),
    max_leaves=8,
)


class Sums(NamedTuple):
    total: float


@dataclass(frozen=True, slots=True)
class Level:
    value: float


def again(value, snapshots=None):
    snapshots = snapshots or Snapshots()
    return snapshots.read(json.loads(json.dumps(snapshots.written(value), allow_nan=False)))


@given(VALUES)
def test_values_come_back_with_their_types(value):
    assert repr(again(value)) == repr(value)


def test_what_was_one_object_stays_one():
    trigger, others = Trigger(), [deque([1], 3), Counter("aab"), {2}, np.float32(0.1)]
    first, second, *rest = again([trigger, {"same": trigger}, *others])
    assert first == trigger
    assert first is second["same"]
    assert repr(rest) == repr(others)


def test_a_plugin_may_keep_named_tuples_and_dataclasses():
    state = [Sums(1.5), Level(2.0)]
    assert again(state, Snapshots(packages={__name__.partition(".")[0]})) == state
    for value in (*state, len, np.array([None])):
        with pytest.raises(SnapshotError, match="cannot be stored"):
            Snapshots().written(value)


def test_only_known_classes_of_the_same_layout_are_read():
    from fidiag._cli.live.hook import Hook

    for named in (
        [Hook.__module__, "Hook", _layout(Hook)],
        [Trigger.__module__, "Trigger", "another layout"],
        [Trigger.__module__, "dataclass", ""],
        ["this", "s", ""],
    ):
        with pytest.raises(SnapshotError, match="changed or is unknown"):
            Snapshots().read(["object", named, [], []])
    assert "this" not in sys.modules
    with pytest.raises(SnapshotError, match="array of object"):
        Snapshots().read(["array", "O", [1], ""])


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.parametrize(
    "options", [{"classifier": "sequential", "max_faults": 2}, {"generator": "nonlinear"}], ids=str
)
@pytest.mark.slow
def test_the_built_in_plugins_go_on_exactly_from_a_snapshot(healthy, faulty, options):
    engine = fidiag.fit(fidiag.read(healthy, inputs="valve"), horizon=6, **options)._engine
    whole, resumed = Stream(engine), Stream(engine)
    for part in np.array_split(faulty.to_numpy(), 11):
        snapshot, resumed = json.dumps(resumed.snapshot()), Stream(engine)
        resumed.resume(json.loads(snapshot))
        found, expected = (each.take(part[:, 1:], part[:, 0], 0) for each in (resumed, whole))
        np.testing.assert_equal(found[0], expected[0])
        assert repr(found[1]) == repr(expected[1])
