"""Choosing and trying the output, encoding segments, and joining them into the finished file."""
