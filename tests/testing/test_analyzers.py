"""Sound analyzers pass, and each way of being broken is named with its remedy."""

import numpy as np
import pytest
import xarray as xr

from fidiag.testing import _analyzers, check_analyzer

PAIR = ("channel", "other")


def test_the_built_ins_pass():
    assert set(check_analyzer("intersection").values()) == {"passed"}
    outcomes = check_analyzer("zeros")
    # Its plant holds no process fault, so it has to decline.
    assert outcomes.pop("process_fault") == "refused"
    assert set(outcomes.values()) == {"passed"}


class Plain:
    """Sound, though it looks for no zeros."""

    def analyze(self, dictionaries):
        bases, names = dictionaries.bases, list(dictionaries.channels)
        cosines = np.linalg.svdvals(np.einsum("irk,jrl->ijkl", bases, bases))
        cosines = np.where(cosines > 1 - 1e-12, 1, cosines)
        variables = {
            "dimension": (PAIR, (cosines == 1).sum(axis=2)),
            "angle": (PAIR, np.arccos(cosines[:, :, 0])),
            "zeros": ((*PAIR, "zero"), np.empty((len(names), len(names), 0), complex)),
        }
        return xr.Dataset(variables, dict.fromkeys(PAIR, names))


def test_an_analyzer_without_zeros_passes():
    assert set(check_analyzer(Plain).values()) == {"passed"}


def broken(alter):
    class Broken(Plain):
        def analyze(self, dictionaries):
            return alter(super().analyze(dictionaries), dictionaries)

    return Broken


def changed(name, change):
    return lambda table, given: table.assign({name: (PAIR, change(table[name].values, given))})


def swaps_the_scale(table, given):
    object.__setattr__(given, "scale", 2 * given.scale)
    return table


def gives_the_pole(table, given):
    return table.drop_vars("zeros").assign(zeros=((*PAIR, "zero"), np.full((4, 4, 1), 0.5j)))


def ranks_in_user_units(dimension, given):
    return dimension * (given.gains.max(axis=1).min() > 1e-8 * given.gains.max())


BROKEN = [
    ("form", lambda table, d: table["angle"], "gave DataArray. Return an xarray.Dataset"),
    ("form", lambda table, d: table.drop_vars("zeros"), r"zeros\(channel, other, zero\)"),
    ("form", changed("dimension", lambda v, d: 1.0 * v), "of whole numbers"),
    ("form", lambda table, d: table.drop_vars("other"), "Label the axis 'other'"),
    ("form", changed("dimension", lambda v, d: np.triu(v)), "Fill in both triangles"),
    ("form", changed("dimension", lambda v, d: v - np.diag(v.diagonal())), "ranks on the diagonal"),
    ("form", changed("angle", lambda v, d: np.degrees(v)), "Give radians"),
    ("repeatable", changed("angle", lambda v, d: v * np.random.default_rng().random()), "seed"),
    ("arguments_unchanged", swaps_the_scale, "dictionaries have changed"),
    ("dimensions", changed("dimension", lambda v, d: np.diag(d.ranks)), "is 0, but the plant's is"),
    ("angles", changed("angle", lambda v, d: np.cos(v)), "smallest principal angle"),
    ("zeros", gives_the_pole, r"zeros\(u1, y2\) holds"),
    ("units", changed("dimension", ranks_in_user_units), "do not depend on the units"),
    ("zero_dictionary", changed("dimension", lambda v, d: np.maximum(v, 1)), r"\(u1, u1\) is 1"),
    ("noisy_data", lambda table, d: table if d.exact else None, "fitted to noisy data"),
    ("process_fault", lambda t, d: t.isel(channel=slice(4), other=slice(4)), "process fault"),
    ("no_inputs", lambda t, d: (d.gains[: d.n_inputs].max(), t)[1], "without measured inputs"),
    ("one_output", lambda t, d: (d.bases[:, d.horizon], t)[1], "fewer residuals than lags"),
]
CHECKS = set(_analyzers.SUITE._checks)


@pytest.mark.parametrize(("check", "alter", "remedy"), BROKEN, ids=[case[0] for case in BROKEN])
def test_a_broken_analyzer_is_told_what_to_mend(check, alter, remedy):
    with pytest.raises(AssertionError, match=f"fails 1 check.*\n- {check}: .*{remedy}"):
        check_analyzer(broken(alter), skip=sorted(CHECKS - {check}))


def test_every_check_can_fail():
    assert {case[0] for case in BROKEN} == CHECKS
