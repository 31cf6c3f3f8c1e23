"""Physiological logs of MRI scanners, and BIDS."""
