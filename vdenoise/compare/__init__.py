"""Scores against a reference, and noisy copies to experiment on."""
