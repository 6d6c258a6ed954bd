"""One module for each discipline, and the choice of method.

A discipline's module has the discipline's name, with _ for -, and holds a `Discipline` as DISCIPLINE. What several
of them build on is in `common`.
"""
