"""Arguments of Python that run the command line with something added."""

LISTING_IMPORTS = (
    "-c",
    "import sys; from fidiag._cli import main; status = main(); "
    "print(*sys.modules, file=sys.stderr); sys.exit(status)",
)
