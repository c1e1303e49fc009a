"""The numerical methods. Each folder uses only those before it, and the files beside this one.

    local  →  engine  →  flow  →  equilibria  →  orbits  →  bifurcations

Start at `engine`. All but the last work on arrays alone; `bifurcations` makes the objects that users see.
"""
