"""Clips to animations: decode, quantize and encode, each on a thread of its own."""
