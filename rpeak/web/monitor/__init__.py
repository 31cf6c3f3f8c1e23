"""The live monitor: an ordinary subscriber that passes what it hears to browser tabs."""
