"""Denoising consecutive frames in one process, wherever they come from: the survey and the chunk graph."""
