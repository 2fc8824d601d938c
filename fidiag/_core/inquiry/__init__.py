"""From sustained evidence to a running verdict."""
