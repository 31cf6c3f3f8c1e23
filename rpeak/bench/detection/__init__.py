"""Suites on how right the beats are: accuracy, hard signals, timing, labels and quality."""
