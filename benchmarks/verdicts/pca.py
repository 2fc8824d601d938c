"""BibMon's PCA, with its alarms and contributions put in the form of a result.

BibMon has no episodes and no verdicts, so it borrows fidiag's rule for runs of alarms.
"""

import bibmon
import numpy as np
import pandas as pd
import xarray as xr

# fidiag's default share of false alarms. BibMon's own 1 % would chain into more false episodes.
CONFIDENCE = 0.999
# PCA has no window. At this usual horizon, an episode is 25 alarms with no pause over 40 samples.
HORIZON = 20
# A channel with this share of the largest contribution is a suspect too, so that PCA may hedge.
SUSPECT = 0.5


class Pca:
    def __init__(self, healthy: xr.Dataset) -> None:
        self._channels = [*healthy["input"].values, *healthy["output"].values]
        self._trusted = np.isin(self._channels, healthy.attrs["trusted"])
        self._pca = bibmon.PCA()
        self._pca.fit(self._table(healthy), lim_conf=CONFIDENCE)

    def diagnose(self, data: xr.Dataset) -> xr.Dataset:
        self._pca.predict(self._table(data))
        alarm = self._pca.SPE_test.to_numpy() > self._pca.limSPE
        # BibMon leaves out the channels that were constant in training.
        shares = self._pca.SPE_contrib_test.reindex(columns=self._channels, fill_value=0)
        shares = np.where(self._trusted, -1, shares.to_numpy(float))
        top = np.eye(len(self._channels), dtype=bool)[shares.argmax(axis=1)]
        near = shares >= SUSPECT * shares.max(axis=1, keepdims=True)
        wide = ("time", "channel")
        variables = {
            "record": data["record"].variable,
            "valid": ("time", np.ones(len(alarm), bool)),
            "alarm": ("time", alarm),
            "faulty": (wide, top & alarm[:, None]),
            "suspect": (wide, near & alarm[:, None]),
            "size": (wide, np.full(top.shape, np.nan)),
        }
        coords = {"time": data["time"].variable, "channel": self._channels}
        return xr.Dataset(variables, coords, {"horizon": HORIZON})

    def _table(self, data: xr.Dataset) -> pd.DataFrame:
        return pd.DataFrame(np.hstack([data["u"], data["y"]]), columns=self._channels)
