"""Containers, and what they hold beside the denoised video: other streams, tags and chapters."""
