"""One module for each kind of call: a file, a batch, an array, a stream of frames, a measurement."""
