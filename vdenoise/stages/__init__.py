"""The stage protocol and the built-in stages."""
