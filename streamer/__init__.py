"""The wire format, the worker, and the producer and subscriber clients."""
