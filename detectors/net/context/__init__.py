"""A second opinion on each candidate beat, from this patient's own beats and rhythm.

The network remembers a few seconds. In noise it pays to remember minutes.
"""
