"""The arithmetics in which a derivation's generated Python can run. None of them imports SymPy."""
