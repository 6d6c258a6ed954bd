"""Formulas and proofs for every number of classes.

notation    the indexed symbols and sums that they are written in
recursion   a derivation's pass over the classes -> the moments of class k, in terms of the classes below it
queue       those moments under one discipline
writing     the same for reading, with sums or written out for a given class count
induction   a claim -> a proof for every N and k
verdict     a claim -> checks in numbers, that proof, or proofs for a few class counts
"""
