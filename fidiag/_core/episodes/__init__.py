"""From a result to what happened."""
