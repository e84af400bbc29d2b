"""AV1's film grain synthesis: fitting its model, and writing that as a table or into a stream's headers."""
