"""Cycles and connecting orbits, as boundary-value problems.

Start at `collocation`, and then `cycles`. `condensation`, `meshes`, `floquet` and `projection` are their kernels.
"""
