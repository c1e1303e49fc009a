"""Equations as text and as symbolic expressions. Text is parsed, never executed.

Start at `parser`. `printer` and `latex` go the other way, and `limits` bounds what any input may cost.
"""
