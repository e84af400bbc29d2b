"""Optical flow, trajectories and scene cuts."""
