"""The steps that readers share."""
