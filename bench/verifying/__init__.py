"""`verify`: searches for a problem on which a formulation or an algorithm gives a wrong answer.

The search takes these steps, each in its own modules:

1. Choose the next problem (`problem_sequence` and `schedule`). A random one comes from `drawing`, `mutating` and
   `tightening_limits`, guided by `code_coverage` and `reachability`. A constructed one comes from `near_symmetries`,
   `tied_responses` or `many_scenarios`, which share `construction`.
2. Build its MILP, and solve it or test it with x fixed to one leader at a time (`trial`, with `leaders` and `probing`).
3. If the MILP is wrong about some leader, change the problem so that this leader is optimal (`perturbing`).
4. If a solver's answer is wrong, make sure that the MILP is to blame, and not the solver (`confirming`).
5. Make the failing problem small (`shrinking`), and name the rows at fault (`explaining`).

`fault_search` is the loop over these steps. `verification` runs that loop and writes the verdict.
"""

from pathlib import Path

DEFAULT_INSTANCES = 450
"""How many problems a search draws. A search of a built-in formulation then takes about half a minute."""

DEFAULT_FOLDER = Path("results/verify")
"""Where a failing instance is saved."""
