"""Closed forms: the polynomials in the parameters on which the equilibria of a rational model bifurcate.

Start at `conditions`. `rational` makes polynomials of a model, `criteria` says what each bifurcation asks of them, and
`elimination` removes the states. Those two know only python-flint, so that a `worker` process starts at once.
"""
