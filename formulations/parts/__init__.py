"""The parts that formulations are put together from.

A formulation needs an `objective` with a linearisation from `products`, a `chance` constraint, and the follower's
optimality from `follower` or `regions`. In the robust model, the first two use the duals in `ambiguity`. `tightening`
and `huge_terms` are used by `tuned` to keep badly scaled data within a solver's precision.
"""
