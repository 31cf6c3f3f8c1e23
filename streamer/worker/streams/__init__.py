"""What the worker keeps and does for each stream."""
