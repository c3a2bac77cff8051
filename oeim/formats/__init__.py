"""Problem files and training tables."""
