"""Everything at one value of the parameters, and how two such portraits are compared.

Start at `portrait`. `limit_sets` follows the orbits of its `audit`.
"""
