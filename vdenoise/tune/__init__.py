"""Setting a look by eye: a local server, and the page that it feeds with pictures."""
