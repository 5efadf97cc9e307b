"""Features of windows, computed for a whole batch of them at once."""
