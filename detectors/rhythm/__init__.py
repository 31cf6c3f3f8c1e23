"""What follows a peak, behind any detector: the usual beat, label, quality and forecast."""
