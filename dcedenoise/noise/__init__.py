"""Estimates the noise from the data: its map, its change between frames, its correlation and its tails.

`estimate` runs the steps, and `model` has what they find.
"""
