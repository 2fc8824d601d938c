"""Faults that were taught by example, and how they are known again."""
