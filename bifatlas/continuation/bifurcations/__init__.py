"""The kinds of bifurcation, the solutions that users see, and the ways from one family to another.

Start at `kinds`, whose table leads to each bifurcation's parts. `restart` starts families, and `endings` ends them.
"""
