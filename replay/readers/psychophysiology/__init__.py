"""Files of psychophysiology amplifiers and their software."""
