"""Getting samples: file readers, live devices, the simulator and pacing."""
