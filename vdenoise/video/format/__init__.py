"""The description of a picture in any file: pixel formats, colour, geometry and time."""
