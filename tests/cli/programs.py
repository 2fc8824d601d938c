"""Arguments of Python that run the command line with something added."""

# As if Dask were not installed. Where it is, xarray itself imports it, and SciPy with it.
LISTING_IMPORTS = (
    "-c",
    "import sys; from importlib.machinery import PathFinder; find = PathFinder.find_spec; "
    "PathFinder.find_spec = lambda name, *rest: None if name == 'dask' else find(name, *rest); "
    "from fidiag._cli import main; status = main(); "
    "print(*sys.modules, file=sys.stderr); sys.exit(status)",
)
