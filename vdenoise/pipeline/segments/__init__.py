"""Encoding rendered frames into segments, and saving those so that a job can resume."""
