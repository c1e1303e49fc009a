"""The three searches, their results, and what is done with a result.

Start at `results`. Then read `portraits`, `branches` and `atlases`: each search uses the one before it as its audit.
"""
