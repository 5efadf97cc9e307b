"""CSV and its relatives in general. What is true of one maker only is in `formats`."""
