"""Arguments of Python that run the command line with something added."""

# As if Dask were not installed. Where it is, xarray itself imports it, and SciPy with it.
LISTING_IMPORTS = (
    "-c",
    "import sys; sys.modules['dask'] = None; from fidiag._cli import main; status = main(); "
    "del sys.modules['dask']; print(*sys.modules, file=sys.stderr); sys.exit(status)",
)
