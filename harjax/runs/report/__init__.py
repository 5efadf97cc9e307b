"""HTML reports and plots. Each is self-contained, and has no script."""
