"""Trying settings on a few frames: choosing them, forecasting the full run, drawing, and the page."""
