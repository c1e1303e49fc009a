"""Initial-value problems: the integrator, and what orbits show of the sets that they tend to.

Start at `integration`, which wraps the kernel in `radau`. `section` finds planar cycles with a return map.
"""
