"""A derivation with its parameters filled in, and the service laws that it takes as families."""
