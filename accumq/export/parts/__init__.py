"""The source that exported modules are made of. accumq reads these files as text, and never runs them.

They may use NumPy, Numba, the standard library and each other, and no name may be defined in two of them. What they
import from elsewhere in accumq is copied along. The first line of a file's docstring heads its section. They hold no
formula of a model: those are declared in formulas.py, and printed from the derivations.
"""
