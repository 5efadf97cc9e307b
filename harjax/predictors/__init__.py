"""Trained models applied to new recordings: offline, streamed, fused, smoothed and checked."""
