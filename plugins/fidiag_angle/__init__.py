"""The paper's geometric classifier (Sheikhi et al. 2025, doi:10.1109/LCSYS.2025.3581854)."""

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Dictionaries, Evidence, hookimpl

_TINY = np.finfo(float).tiny


class Angle:
    """The cosine of the angle between the residual and each dictionary.

    cos θ = ⟨r, P r⟩ / (‖r‖·‖P r‖) = ‖P r‖ / ‖r‖, with P the projector on the dictionary's range.
    A zero residual points nowhere, and scores 0.
    """

    def scorer(self, dictionaries: Dictionaries) -> "Angle":
        return self

    def score(self, evidence: Evidence) -> NDArray[np.float64]:
        energy = np.maximum(evidence.energy, _TINY)
        return np.sqrt(np.minimum(evidence.explained / energy[:, None], 1.0))


@hookimpl
def fidiag_classifiers() -> dict[str, type[Angle]]:
    return {"angle": Angle}
