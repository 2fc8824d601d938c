"""Many plants, each with a model of its own, judged side by side."""
