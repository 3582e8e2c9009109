"""The classical outlier procedures, on one implementation of shock signatures and statistics."""
