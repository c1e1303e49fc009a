"""The few tolerances from which the others derive. Each is a share of an unknown's scale: see `systems.scales`.

A threshold that belongs to one method stands, with its reason, at the top of that method's file.
"""

ROUND_OFF = 1e-13  # what a few small linear solves leave of a quantity of order 1
NEWTON = 1e-9  # an update below this ends Newton's method: convergence is quadratic, so only round-off is left
EQUILIBRIA = 1e-8  # the accuracy of equilibria and their bifurcations
ORBITS = 1e-6  # the accuracy of the bifurcations of cycles and connections
DIFFERENCE = 1e-6  # the step of a finite difference, in a function that carries the errors of a corrector
CENTRAL_DIFFERENCE = 6e-6  # the cube root of the machine's precision, which balances truncation and round-off

SLACK = NEWTON  # a solution this little outside the bounds or the window counts as on their edge
