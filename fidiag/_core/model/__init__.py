"""What a diagnoser knows, and what plugins must do."""
