"""Pseudo-arclength continuation of any curve F(u) = 0.

Start at `protocol`, which says what a problem provides. Then read `loop`, which calls `stepper`, `control` and
`events` in turn.
"""
