"""Equilibria: finding all of them, their branches, and the curves of their bifurcations.

Start at `steady`, which the problems share, and then `branches`. `folds`, `branch_points` and `hopf` each hold the test
function and the defining system of one bifurcation. `roots` and `proof` find and certify those of one field.
"""
