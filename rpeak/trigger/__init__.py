"""Pulses locked to the heartbeat: one pure policy, rehearsed on a file or run live."""
