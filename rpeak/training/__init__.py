"""Training of the detectors that learn."""
