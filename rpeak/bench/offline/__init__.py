"""Suites on whole recordings: speed, start-up, batches and beat shapes."""
