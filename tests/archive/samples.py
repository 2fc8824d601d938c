"""Small things to store, and a way to edit a store's metadata."""

import json

import numpy as np

import fidiag
from fidiag._archive.manifest import digest

INPUTS, OUTPUTS = ["=T-101"], ["flow kg/s", "θ.1"]


def labelled(samples=40, seed=0, **options):
    rng = np.random.default_rng(seed)
    options = {"dt": 0.5, "inputs": INPUTS, "outputs": OUTPUTS} | options
    options.setdefault("fault", rng.random((samples, 3)) < 0.3)
    return fidiag.dataset(rng.normal(size=(samples, 1)), rng.normal(size=(samples, 2)), **options)


def edit(store, change, *, sign=False):
    """Change the manifest. With `sign`, as a faulty writer would: with a matching digest."""
    document = json.loads((store / "zarr.json").read_text())
    change(document["attributes"]["fidiag"])
    if sign:
        document["attributes"]["fidiag"]["digest"] = digest(document["attributes"])
    (store / "zarr.json").write_text(json.dumps(document))
