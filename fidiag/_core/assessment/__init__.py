"""How well a model will do, or did."""
