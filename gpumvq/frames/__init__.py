"""Steadiness from one frame to the next: of the pixels, and of the palette."""
