"""The solver-neutral MILP: expressions, the model under construction, and its matrices."""
