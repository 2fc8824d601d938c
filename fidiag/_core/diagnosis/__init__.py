"""One pass over new data, which joins the windows and the episodes into a result."""
