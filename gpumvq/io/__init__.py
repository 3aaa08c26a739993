"""Files to pixels, and results to files."""
