"""From a derivation to source text (Numba, plain Python, LaTeX), and the on-disk cache of that text."""
