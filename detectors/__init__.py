"""Online R-peak detectors: samples in, peaks out."""
