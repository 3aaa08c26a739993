"""Indexed pictures to files."""
