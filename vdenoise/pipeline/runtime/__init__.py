"""The process itself: its threads, cores, memory and compiling."""
