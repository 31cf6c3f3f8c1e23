"""Real-time heartbeat detection: ECG samples in, R-peak events out."""

from detectors.base import Detector, Peak
from detectors.errors import InputError
from detectors.registry import create_detector

__all__ = ["Detector", "InputError", "Peak", "create_detector"]
