"""Other hearts than a human's: `net` sees each one slowed down to a human pace."""

TIME_SCALES = {
    "human": 1.0,
    "pig": 0.8,
    "dog": 0.6,
    "monkey": 0.5,
    "cat": 0.45,
    "rabbit": 0.35,
    "guinea_pig": 0.3,
    "rat": 0.25,
    "mouse": 0.2,
}
"""Each heart's times over a human's: between the ratios of their QRS widths and of their rates."""
