"""The solver-neutral MILP.

A formulation writes an `Expression` for each *block*, which is an array of rows under one name, and adds it to a
`Milp`. The finished `Milp` becomes `Matrices`, which a backend receives. Three modules prepare those matrices for a
solver: `loose_bounds` tightens huge bounds, `rewrites` linearises what the solver does not take, and `conditioning`
scales the rows and columns. `search_clock` times the heuristics that a formulation runs.
"""
