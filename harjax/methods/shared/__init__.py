"""What several methods have in common, and nothing else uses but to run them."""
