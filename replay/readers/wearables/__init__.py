"""Exports of watches and phones."""
