"""Recordings and timelines, and everything between a file and a window. No JAX."""
