"""Finding and removing the sensor's defects: hot and dead pixels, row and column noise, and a fixed pattern."""
