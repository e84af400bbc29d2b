"""Motion and resampling: optical flow, following points and tiles through it, warping, resizing, and scene cuts."""
