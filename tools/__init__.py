"""Scripts that make parts of the project: fitted numbers, and the pictures of the manual."""
