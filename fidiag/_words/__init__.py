"""Sentences for people, which the terminal, the report and notebooks share."""
