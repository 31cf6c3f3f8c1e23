"""The `ica` detector: R peaks as outliers of one independent component."""

from detectors.ica.detector import IcaDetector

__all__ = ["IcaDetector"]
