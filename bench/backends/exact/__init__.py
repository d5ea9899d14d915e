"""Exact answers from MILP solvers that work within tolerances, or on a grid of integers.

In this folder, a point is *exact* if it satisfies every row of the MILP up to floating-point round-off. That is far
stricter than a solver's feasibility tolerance. Start with repair.py, which holds the main loop.
"""
