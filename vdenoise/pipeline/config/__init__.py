"""What decides the result: presets and YAML read into checked chains, and the controls around them."""
