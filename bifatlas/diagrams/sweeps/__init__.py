"""One analysis at many values of the parameters, in parallel.

Start at `sweep`. `workers` is what runs in the other processes, and `transport` carries the work there and back.
"""
