"""Tables of numbers in text, as people, loggers and spreadsheets write them."""
