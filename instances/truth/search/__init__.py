"""The reference's branch and bound, compiled by Numba. It uses no formulation and no MILP solver.

`reference` calls `branch_and_bound`. docs/reference.md states each bound, and why it is valid.

Terms used in this folder:

- The "cardinality" of a leader is its number of chosen items, `sum x`. Each node has one cardinality.
- A "column" is a variable of a node's LP: an item x_j, or in the tree of regions also a y_j.
- A "plane" is a linear function `constant + cost'x` that is at least the profit of every leader in a node.
- An item's "shares" split the profit of each pair of items between the two, so that a plane can be made.
- A "row" is a constraint. Its "capacity" is its right-hand side, and its "load" is the value of its left-hand side.
- The "guide row" is the mean of the scenarios' rows. It suggests the dual values of the quantile bound.
- The "cutoff" is the incumbent's value plus a small tolerance. A node whose bound is at most the cutoff is pruned.
- The "relaxed tree" sets y = 0 in its LPs. The "tree of regions" keeps y, and branches on the follower's regions.
- A "slice" is the most nodes that a thread visits in one subtree before it gives the rest back and takes a new step.

The modules, from the top down:

- `branch_and_bound` schedules the threads. It keeps the `incumbent`, and a `frontier` of open subtrees for each tree.
- `tree` searches one subtree depth first, on a `stack` of nodes. It bounds a node by `node_lp` and by `quantiles`, and
  tests a single leader by `leaves`. These use `bounds`, `simplex` and `scenarios`.
- `fitting` tightens the planes, with `concave` and `root_lp`.
- `heuristics` and `tabu_search` find incumbents. They measure a leader's infeasibility by `violation`.
- `rows` (with `scenario_groups`), `profits` and `regions` turn the problem into the arrays that compiled code reads.
- `compiling`, `caching` and `simd` deal with Numba.
"""
