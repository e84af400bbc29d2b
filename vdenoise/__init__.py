"""Video denoising with no training and no settings."""
