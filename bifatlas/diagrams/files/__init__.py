"""Results as files.

Start at `saving` and `loading`. `schema` defines the .bifatlas format, and `folder` that of a sweep's folder.
"""
