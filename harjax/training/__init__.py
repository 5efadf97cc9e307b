"""The one training loop, the members axis, and what the loop keeps."""
