"""Find plugins and make their components."""
