"""The kinds of clip. `opening` tells which one a source is."""
