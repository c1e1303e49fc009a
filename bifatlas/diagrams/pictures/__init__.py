"""Pictures of results, on ordinary matplotlib axes. Nothing here changes matplotlib's global settings.

Start at `drawing`, which chooses the picture for a result, and `style`, which all pictures share.
"""
