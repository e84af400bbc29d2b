"""The noise model and its measurement."""
