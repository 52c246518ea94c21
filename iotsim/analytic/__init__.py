"""What can be said of a sweep point without simulating it: the facts of `iotsim check`."""
