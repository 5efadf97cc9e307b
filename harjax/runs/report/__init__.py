"""Pages and plots that people read. Everything is self-contained, and has no script."""
