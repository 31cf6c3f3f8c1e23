"""The `net` detector, a small causal neural network."""

from detectors.net.detector import NetDetector

__all__ = ["NetDetector"]
