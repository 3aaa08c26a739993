"""Holds what decides how a file is decoded. A command needs it before it loads the options."""

MAX_PIXELS = 500_000_000  # above the largest camera's, and about 4 GB of work
FRAMING = "width", "height", "crop", "canvas", "cover", "rotate"
