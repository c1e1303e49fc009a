"""Expressions and their derivatives as machine code.

Start at `jets`. The other files rewrite functions so that their values and derivatives stay finite.
"""
