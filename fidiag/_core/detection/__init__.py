"""From residuals to features, and from those to evidence over time."""
