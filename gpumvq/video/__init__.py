"""Turns clips into animations. Decoding, quantizing and encoding each have a thread."""
