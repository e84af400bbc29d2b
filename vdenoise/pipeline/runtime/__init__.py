"""The process itself: its cores and memory, its allocator, and the threads of its libraries."""
