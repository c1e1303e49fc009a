"""What a model is, and how the numerics see it.

Start at `model`, which holds equations by name, and then `field`, which holds them as machine code on arrays.
"""
