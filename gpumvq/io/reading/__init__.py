"""Image files and Pillow images to pictures."""
