"""For each discipline: which derivations answer it, and with what parameters."""
