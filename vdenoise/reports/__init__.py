"""Judging a setting: previews, scores against a reference, and noisy copies to experiment on."""
