"""Suites that run live streams through real processes."""
