"""Writes indexed pictures to files."""
