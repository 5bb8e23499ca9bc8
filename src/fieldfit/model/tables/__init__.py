"""Functions that are given by points."""
