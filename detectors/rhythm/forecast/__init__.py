"""When the next beat will peak: from the intervals at first, then from its P wave."""

from detectors.rhythm.forecast.forecaster import P_WAVE_HORIZON_MS, TRUSTED_SPREAD_MS, Forecaster

__all__ = ["P_WAVE_HORIZON_MS", "TRUSTED_SPREAD_MS", "Forecaster"]
