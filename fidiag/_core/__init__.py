"""The numerics. Nothing here knows files, python-control, plotting or the command line."""
