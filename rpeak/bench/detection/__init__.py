"""Suites that run on recordings."""
