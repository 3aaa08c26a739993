"""Converts many files: it pairs inputs with outputs, and shares the work among cores."""
