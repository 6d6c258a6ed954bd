"""Nested priority functions: one integral equation for each class, solved from the lowest class up.

`system` sets up the equations, from the `catching_up` of each pair of classes. `collocation` solves one for smooth
service times and `grid` for those with atoms or kinks, and each gives a `piecewise` tail.
"""
