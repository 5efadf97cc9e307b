"""Many files in, one table each out."""
