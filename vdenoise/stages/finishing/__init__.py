"""What a look does around the chain: strengths by tone and size, sharpening, and fresh grain."""
