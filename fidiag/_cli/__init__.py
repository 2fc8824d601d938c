"""The command line.

What `app` imports must stay light, since `fidiag --help` waits for it: a command imports the
library inside its function.
"""

from fidiag._cli.running import main

__all__ = ["main"]
