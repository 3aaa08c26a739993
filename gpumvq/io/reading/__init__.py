"""Converts image files and Pillow images to pictures."""
