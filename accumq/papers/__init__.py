"""The published formulas, their notation, and the verdict on each."""
