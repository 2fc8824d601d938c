"""Running and probing the generators, and the figures of single windows."""
