"""Service times and inputs in the form that derivations take them: as families."""
