"""A known table, written in random layouts, is read rightly or refused, and never misread."""

import warnings

import numpy as np
import pandas as pd
import pytest

from fidiag import FidiagError, read

SEEDS = [*range(200), 812, 909]
NAMES = ["supply", "flow", "Level 2", "TT-101", "MAIN.speed", "p_out", "Druck", "CH1"]
SETTINGS = ["Gain", "Offset", "Range", "Port", "Scale factor", "Bits", "Filter", "Max", "Serial"]
START = pd.Timestamp("2025-05-14 08:00:00")


class Layout:
    """One random way to write one random table. `rows` are lists of text and numbers."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.names = self.some(NAMES, 2, 4)
        count = self.pick([12, 30, 80])
        self.values = rng.normal(0, 1, (count, len(self.names))).cumsum(axis=0)
        self.values = (self.values + self.pick([0, 20, 500]) * rng.random(len(self.names))).round(2)
        self.dt = self.pick([0.002, 0.05, 0.25, 2, 10, 900])
        self.seconds = self.dt * np.arange(count)
        self.rows = self.pick(
            [self.wide, self.wide, self.stated, self.paired, self.long, self.long]
        )()

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, choices, least, most):
        return self.rng.permutation(choices)[: self.rng.integers(least, most + 1)].tolist()

    def maybe(self, share=0.4):
        return self.rng.random() < share

    def time(self, seconds):
        """The names of the columns of time, and their cells for each of the seconds."""
        dates = START + pd.to_timedelta(np.round(seconds, 6), "s")
        clock = [f"{date:%H:%M:%S}.{date.microsecond // 1000:03}" for date in dates]
        names, *cells = self.pick(
            [
                (["Time"], seconds),
                (["t [s]"], seconds),
                ([self.pick(["time_ms", "X(ms) [run 4]", "Time (ms since start)"])], seconds * 1e3),
                (["TimeUS"], seconds * 1e6),
                ([self.pick(["timestamp", "t_stamp"])], START.timestamp() * 1e3 + seconds * 1e3),
                ([self.pick(["when", "last_changed"])], [f"{date.isoformat()}Z" for date in dates]),
                (["Date", "Time"], list(dates.strftime("%m/%d/%Y")), clock),
                (
                    ["Date", "Time"],
                    list(dates.strftime("%F")),
                    [c.replace(".", ";") for c in clock],
                ),
            ]
        )
        return names, [list(row) for row in zip(*cells, strict=True)]

    def setting(self, label, width):
        same = self.pick([None, 0, 1, 10, 2.5, "on"])
        return [label, *(self.rng.integers(99) if same is None else same for _ in range(width))]

    def header(self, names):
        """The names, among titles, units and settings."""
        width, labels = len(names) - 1, self.some(SETTINGS, 0, 6)
        below = [self.setting(label, width) for label in labels[::2]]
        if self.maybe():
            units = [
                self.pick(["V", "degC", "bar"]) if name in self.names else "" for name in names
            ]
            below.insert(self.rng.integers(len(below) + 1), units)
        above = [self.setting(label, self.pick([1, width])) for label in labels[1::2]]
        titles = [["Rig 4"], ["Exported", "2025-06-01 10:00"], []] if self.maybe() else []
        return [*titles, *above, names, *below, *[[]] * self.maybe()]

    def wide(self):
        count, blank = len(self.values), [""] * len(self.names)
        events = (
            self.seconds[self.rng.choice(count - 1, 3 * self.maybe(), replace=False)] + self.dt / 2
        )
        names, times = self.time(np.r_[self.seconds, events])
        cells = [[*row, 0, 0] for row in self.values] + [[*blank, 1, ""] for _ in events]
        order = np.argsort(np.r_[self.seconds, events])
        rows = [times[at] + cells[at] for at in order]
        return self.header([*names, *self.names, "SPARE", "SPARE"]) + rows

    def stated(self):
        setting = self.pick(
            [
                ["Sample interval", f"{self.dt * 1e3:g} ms"],
                ["SampleTime[ms]", self.dt * 1e3],
                ["Sampling rate", 1 / self.dt, "Hz"],
                [f"dt = {self.dt} s"],
            ]
        )
        counter = self.pick([[], ["X"], ["No"]])
        rows = [[*[k] * len(counter), *row] for k, row in enumerate(self.values)]
        return [setting, *self.header([*counter, *self.names]), *rows]

    def paired(self):
        def pairs(label, cells):
            return [cell for each in cells for cell in (label, each)]

        width = len(self.names)
        settings = [self.setting(label, width) for label in self.some(SETTINGS, 0, 9)]
        settings.insert(
            self.rng.integers(len(settings) + 1), ["SampleTime[ms]", *[self.dt * 1e3] * width]
        )
        rows = [pairs(1e3 * time, row) for time, row in zip(self.seconds, self.values, strict=True)]
        header = [pairs(label, cells) for label, *cells in [["Name", *self.names], *settings]]
        return [["Name", "bench"], [], *header, [], *rows, *[[], ["EOF"]] * self.maybe()]

    def long(self):
        names, times = self.time(self.seconds)
        keys, tags = [self.pick(["tag", "Messstelle", "what", "_field"])], [[n] for n in self.names]
        if self.maybe(0.25):
            keys, tags = (
                [self.pick(["tagid", "sensor_no"])],
                [[7 + 3 * at] for at in range(len(tags))],
            )
            self.names = [f"{keys[0]} {tag}" for (tag,) in tags]
        elif self.maybe():
            tags = [[self.names[at // 2], "AB"[at % 2]] for at in range(len(tags))]
            self.names = (
                [" ".join(tag[: 1 + (len(tags) > 2)]) for tag in tags]
                if len(tags) > 2
                else ["A", "B"]
            )
            keys.append("site")
        flag, good, bad = self.pick(
            [("Quality", 192, 0), ("valid", 1, 0), ("Status", "Good", "Bad")]
        )
        places = list(np.ndindex(self.values.shape))
        places.sort(key=self.pick([lambda place: place, lambda place: place[::-1]]))
        spoilt = places[self.rng.integers(len(places))]
        groups = [(names, lambda k, at: times[k]), (keys, lambda k, at: tags[at])]
        groups += [([self.pick(["value", "x", "state"])], lambda k, at: [self.values[k, at]])]
        flagged = self.maybe()
        groups += [([flag], lambda *place: [bad if place == spoilt else good])] * flagged
        groups = [groups[at] for at in self.rng.permutation(len(groups))]
        rows = [[cell for _, cells in groups for cell in cells(*place)] for place in places]
        self.values[spoilt] = np.nan if flagged else self.values[spoilt]
        return [[name for own, _ in groups for name in own], *rows]

    def text(self):
        semicolons = any(";" in str(cell) for cell in self.rows[-1])
        separator, mark = self.pick(
            [(",", "."), ("\t", "."), ("\t", ","), (";", ",")][: 4 - semicolons]
        )
        quote = self.pick(["", "", '"'])

        def spelled(cell):
            if isinstance(cell, str):
                return f"{quote}{cell}{quote}"
            return f"{cell:.15g}".replace(".", mark)

        return "".join(separator.join(map(spelled, row)) + "\n" for row in self.rows)


def outcome(seed, path):
    """Whether it was read or refused. A misreading fails."""
    layout = Layout(seed)
    path.write_text(layout.text())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = read(path, outputs=layout.names)
    except FidiagError as error:
        return str(error)
    since = data.time.values - data.time.values[0]
    since = since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since
    np.testing.assert_array_equal(data.y, layout.values, f"seed {seed}")
    np.testing.assert_allclose(since, layout.seconds, 1e-9, 1e-6, err_msg=f"seed {seed}")
    assert np.isclose(data.attrs["dt"], layout.dt, 1e-4, 0), seed
    assert not data.record.any(), seed
    return "read"


@pytest.mark.slow
def test_a_table_is_never_misread_and_seldom_refused(tmp_path):
    outcomes = [outcome(seed, tmp_path / "log") for seed in SEEDS]
    assert outcomes.count("read") >= 0.97 * len(SEEDS)
