"""One module for each device or app."""
