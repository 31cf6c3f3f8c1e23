"""Clinical ECGs and their databases."""
