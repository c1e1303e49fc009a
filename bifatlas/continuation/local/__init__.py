"""What the derivatives at one equilibrium say: eigenvalues, normal forms, centre manifolds, index and infinity.

Start at `spectrum`, and then `normal_forms`. Nothing here continues anything.
"""
