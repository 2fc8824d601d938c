"""Add data to what a model knows to be healthy."""
