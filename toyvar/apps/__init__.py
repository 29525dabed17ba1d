"""The applications, one to a file, and the runner that picks among them."""
