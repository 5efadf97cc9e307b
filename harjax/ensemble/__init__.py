"""Ways to combine the members of an ensemble, and to measure how they differ."""
