"""Readers of a user's own, and their conformance suite."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, plugin, read, testing
from fidiag._plugins.registry import registry

T, Y = np.arange(30) / 2, np.random.default_rng(0).normal(size=30)


@pytest.fixture(autouse=True)
def _fresh_registry(monkeypatch):
    monkeypatch.setattr(registry(), "entries", list(registry().entries))


class Pairs:
    """A signature, and then time and level as doubles."""

    def recognises(self, request):
        return request.first_bytes.startswith(b"PAIR")

    def read(self, request):
        time, level = np.fromfile(request.path, offset=4).reshape(-1, 2).T
        return plugin.Table("pairs", [plugin.Column("t [s]", time), plugin.Column("level", level)])


@pytest.fixture
def sample(saved):
    return saved(b"PAIR" + np.c_[T, Y].tobytes())


def serving(table):
    class Historian:
        def recognises(self, request):
            return request.source == "historian://plant"

        def read(self, request):
            return table(request)

    plugin.register(readers={"historian": Historian})
    return "historian://plant"


def test_a_format_gets_the_options_of_any_log(sample):
    plugin.register(readers={"pairs": Pairs})
    data = read(sample, outputs="LEVEL", start=1, resample=1)
    assert_array_equal(data.y[:, 0], (Y[2::2] + Y[3::2]) / 2)
    assert Source(sample).describe()[0].format == "pairs"


def test_a_historian_loads_only_what_is_asked_for():
    loaded = set()

    def table(request):
        def column(name):
            def load(rows):
                loaded.add(name)
                return list(Y[rows])

            return plugin.Column(name, load, length=30, unit="m", time=time)

        request.warn(f"Asked for {request.options['outputs']}.")
        time = plugin.Column("time", pd.date_range("2025-05-14", periods=30, freq="min", tz="UTC"))
        return plugin.Table("historian", [column("a"), column("b")])

    with pytest.warns(FidiagWarning, match="historian://plant: Asked for b"):
        data = read(serving(table), outputs="b")
    assert (data.attrs["dt"], data.attrs["timezone"], loaded) == (60, "UTC", {"b"})
    assert_array_equal(data.y[:, 0], Y)


def test_rows_of_tags_and_sheets_are_understood():
    cells = {"time": T.repeat(2), "tag": ["a", "b"] * 30, "value": Y.repeat(2)}
    long = plugin.Table("long", [plugin.Column(*each) for each in cells.items()])
    sheet = [["Rig 4"], ["time", "a", "b"], *np.c_[T, Y, Y]]
    for table in (long, plugin.Table("sheets", sheets={"log": [list(row) for row in sheet]})):
        data = read(serving(lambda _, table=table: table))
        assert list(data.output) == ["a", "b"]
        assert_array_equal(np.c_[data.time, data.y], np.c_[T, Y, Y])


def test_the_users_reader_comes_before_a_built_in_one(saved):
    class Own(Pairs):
        def recognises(self, request):
            return request.first_bytes.startswith(b"TDSm")

    plugin.register(readers={"own": Own})
    assert_array_equal(read(saved(b"TDSm" + np.c_[T, Y].tobytes())).y[:, 0], Y)


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: {"a": Y}, "not a fidiag.plugin.Table"),
        (
            lambda _: plugin.Table("x", [plugin.Column("a", Y, time=plugin.Column("t", T[1:]))]),
            "30 values at 29 times",
        ),
        (
            lambda _: plugin.Table("x", [plugin.Column("a", lambda rows: Y[rows], length=40)]),
            "30 values for 40 rows",
        ),
    ],
)
def test_a_failure_is_told_under_the_readers_name(table, reason):
    with pytest.raises(FidiagError, match=f"reader 'historian' failed.*{reason}"):
        read(serving(table))


def test_a_broken_reader_keeps_no_other_log_from_being_read(saved):
    plugin.register(readers={"broken": type("Broken", (Pairs,), {"recognises": lambda *_: 1 / 0})})
    with pytest.warns(FidiagWarning, match="'broken' failed, and is passed over"):
        assert read(saved("time,a\n0,1\n1,2\n")).sizes["time"] == 2


def test_a_sound_reader_passes(sample):
    found = testing.check_reader(Pairs, sample, expected={"time": T, "level": Y})
    assert set(found.values()) == {"passed"}
    assert testing.check_reader(Pairs)["form"] == "skipped"


class Greedy(Pairs):
    def recognises(self, request):
        return bool(request.first_bytes)


class Forgetful(Pairs):
    count = 0

    def read(self, request):
        self.count += 1
        return plugin.Table("x", [plugin.Column("level", Y * self.count)])


class FromTheEnd(Pairs):
    def read(self, request):
        content = request.path.read_bytes()
        level = np.frombuffer(content[len(content) % 8 :], "<i8")[-20:]
        return plugin.Table("x", [plugin.Column("level", level)])


class Sliced(Pairs):
    def read(self, request):
        column = plugin.Column("level", lambda rows: Y + bool(rows.stop), length=30)
        return plugin.Table("x", [column])


@pytest.mark.parametrize(
    ("reader", "check"),
    [
        (Greedy, "other_sources"),
        (Forgetful, "repeatable"),
        (FromTheEnd, "cut_short"),
        (Sliced, "first_values"),
        (Pairs, "values"),
        (object, "form"),
    ],
)
def test_each_check_finds_its_flaw(sample, reader, check):
    with pytest.raises(AssertionError, match=f"- {check}: "):
        testing.check_reader(reader, sample, expected={"level": -Y})
