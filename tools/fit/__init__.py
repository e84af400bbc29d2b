"""Scripts that fit the numbers in vdenoise's data files and presets. Run them as modules from the checkout."""
