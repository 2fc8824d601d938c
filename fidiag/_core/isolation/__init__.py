"""The likelihood ratio test over channel, kind and onset, and its goodness of fit."""
