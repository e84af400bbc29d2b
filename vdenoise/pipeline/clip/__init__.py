"""An open input: its frames, how their values reach the stages, and how it is cut into sections."""
