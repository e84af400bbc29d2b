"""Faults of the sensor: hot and dead pixels, row and column noise, and a fixed pattern. Finding and removing them."""
