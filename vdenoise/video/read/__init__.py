"""Opening an input of any kind, and decoding exactly the frames that are asked for."""
