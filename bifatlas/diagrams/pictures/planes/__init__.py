"""The plane of two parameters: to scale with insets, or as a schematic; and its key.

A `Chart` holds what there is to draw, in any coordinates. The interactive page draws the same charts.
"""
