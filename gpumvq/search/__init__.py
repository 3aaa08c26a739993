"""Searches for a small file, by choosing pixels for the least distortion plus λ times rate.

`plan` decides what may change and how hard to search, and `model` sets λ. `still` and `frames` run
the search through a back end, and `budget` finds the settings that fit a size.
"""
