"""From new data to evidence and a result."""
