"""Clips to GIF: decode, choose and size frames, quantize, encode, each on a thread of its own."""
