"""Reads files into pixels, and writes results to files."""
