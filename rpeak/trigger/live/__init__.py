"""The policy on a live stream: its events, its timer, and what tells people about it."""
