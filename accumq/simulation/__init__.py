"""Estimates by simulation, in the shape of an exact solution."""
