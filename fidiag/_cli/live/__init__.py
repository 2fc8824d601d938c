"""`fidiag watch`: bytes become lines (tail), then rows, then samples in time (pace)."""
