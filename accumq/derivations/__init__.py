"""The mathematics, in SymPy: the derivation language, the disciplines and the service families."""
