"""On its own, so that a worker which unpickles it need not import python-control."""

import numpy as np


class Total:
    """A classifier that never forgets, so that a wrong state shows however long ago it arose."""

    def scorer(self, dictionaries):
        return self

    def score(self, evidence):
        return evidence.explained

    def accumulate(self, scores, state):
        totals = np.cumsum(scores, axis=0) + (0 if state is None else state)
        return totals, totals[-1]
