"""Formulas and proofs: the derivations, run on symbols and on exact rationals."""
