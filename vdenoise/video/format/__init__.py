"""What a picture is, in any file: pixel formats, colour, geometry and time."""
