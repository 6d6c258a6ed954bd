"""Joins a model, its generated evaluators and the inversion into distribution objects."""
