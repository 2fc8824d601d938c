"""One self-contained page on a diagnosis."""

from fidiag._report.page import report

__all__ = ["report"]
