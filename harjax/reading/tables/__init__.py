"""Parses tables in general. Anything specific to one device or app is in `formats`."""
