"""Other formats of model. The `read(text)` of each gives the arguments of `Model`.

Start at `text`, the simplest. `systems.reading` chooses among them, and `function` traces a Python function.
"""
