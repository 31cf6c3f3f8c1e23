"""The check that every detector must pass: the rules, then signals that trip detectors up."""

from rpeak.conformance.suite import Report, check_detector

__all__ = ["Report", "check_detector"]
