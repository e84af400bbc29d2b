"""Whole inputs from start to end: a file, a batch, an array, or the measuring of a clip."""
