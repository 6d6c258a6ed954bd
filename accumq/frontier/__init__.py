"""Nested priority functions and abandonment: one equation for each class, solved from the lowest class up.

Without patience, `system` sets up integral equations, from the `catching_up` of each pair of classes. `collocation`
solves one for smooth service times and `grid` for those with atoms or kinks, and each gives a `piecewise` tail.

With `patience`, `counting` sets up the equations and `marching` steps through them. `resolving` turns the densities
into tails, and `service_after` adds the service time.
"""
