"""Turning class probabilities into an answer: smoothing, and one label for a whole clip."""
