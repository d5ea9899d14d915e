"""The parts that formulations are put together from.

A formulation needs an `objective` with a linearisation from `products`, a `chance` constraint, and the follower's
optimality from `follower` or `regions`. In the robust model, the first two need the dual of an ambiguity set, which
`worst_case` gives to users too. `tuned` uses `tightening` and `huge_terms` to keep badly scaled data within a solver's
precision.
"""
