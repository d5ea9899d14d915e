"""The solver-neutral MILP.

A formulation writes an `Expression` for each block of rows and adds it to a `Milp`. The finished `Milp` becomes
`Matrices`, which a backend receives. The other modules prepare those matrices for a solver: `loose_bounds` tightens
huge bounds, `rewrites` linearises what the solver does not take, and `conditioning` scales the rows and columns.
"""
