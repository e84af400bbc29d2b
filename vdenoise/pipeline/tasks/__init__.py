"""An open input, its segments as tasks from decoder to encoder, and their saved results."""
