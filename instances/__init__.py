"""The bi-level problem: its data, files and generators, and the code that checks a solution.

Nothing here depends on a MILP formulation. Start with `instance.py` and `problem.py`.
"""
