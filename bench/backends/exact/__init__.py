"""Exact answers from solvers that work within tolerances or on a grid."""
