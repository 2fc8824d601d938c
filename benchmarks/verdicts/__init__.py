"""The scoreboard of verdicts: what a user is told about each fault, on many plants."""
