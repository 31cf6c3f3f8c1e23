"""The page on which a reader reviews groups of beat shapes."""
