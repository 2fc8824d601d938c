"""`python -m fidiag` is the same as `fidiag`."""

from fidiag._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
