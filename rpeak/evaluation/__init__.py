"""Score detectors against annotated records."""
