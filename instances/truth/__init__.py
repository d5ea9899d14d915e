"""The checker and the reference: a solution's value and feasibility, and a problem's optimum, from the instance alone.

No formulation is used here, so a fault in a formulation cannot hide itself.

- `checker` tests one solution, and `evaluation` tests many leaders at once.
- `reference` finds the optimum, by `enumeration` or by the branch and bound in `search`.
- All of them get a leader's value from `objective`, and its feasibility from `feasibility`.
- Those two get the worst-case distribution and the worst-case risk from `ambiguity`.

Throughout this folder, the "rows" are the K scenario rows `a[k]'x + b[k]'y <= c[k]` and the m2 follower rows
`Fx + Gy <= h`. A row's right-hand side is its "capacity", its coefficients are "weights", and the left-hand side that a
decision produces is its "load". All weights are non-negative.
"""
