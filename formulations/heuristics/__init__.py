"""The heuristics that give `tuned` a warm start and an estimate of the worst-case distribution.

`guess` is the entry point. It runs `tabu_search`, which gets the follower's responses from `responses`, and its measure
of infeasibility from `overloads`. `guess` then estimates the worst-case profit of each leader found. A poor guess makes
the solve slower but never changes its answer.

`restarts` continues the search for the backend `tabu`, which runs without a MILP solver.
"""
