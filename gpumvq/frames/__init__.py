"""Keeps the pixels and the palette of a clip steady from one frame to the next."""
