"""Reads each kind of clip. `opening` tells which one a source is."""
