"""The producer and the subscriber."""
