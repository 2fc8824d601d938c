"""Labelled signals and faults."""
