"""The plane of two parameters, cut into regions.

Start at `atlas`. Its `scans` find `curves`, which cut `faces`; the `audit` holds those against portraits, and they
become `regions`.
"""
