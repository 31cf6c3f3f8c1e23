"""The `knn` detector: R peaks by the vote of the nearest labelled examples."""

from detectors.knn.detector import KnnDetector

__all__ = ["KnnDetector"]
