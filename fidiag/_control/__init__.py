"""The python-control adapter. Importing python-control takes seconds, so import this late."""
