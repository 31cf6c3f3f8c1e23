"""A recording's beats, in forms that other tools open."""
