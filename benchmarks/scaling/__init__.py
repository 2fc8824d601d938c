"""Time and memory at the edges: long logs, many channels and the stated limits."""
