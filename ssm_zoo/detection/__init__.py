"""Finding outliers and breaks."""
