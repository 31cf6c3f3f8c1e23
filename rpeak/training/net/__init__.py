"""Training of the `net` detector."""
