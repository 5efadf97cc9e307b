"""What goes with a trained model when it meets new recordings."""
