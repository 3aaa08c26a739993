"""Many files: which input goes to which output, one file's work, and running it on all cores."""
