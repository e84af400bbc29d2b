"""The frame server, which analyses and renders any frames of a clip."""
