"""The worker: samples in, events out. `loop` is the place to start."""
