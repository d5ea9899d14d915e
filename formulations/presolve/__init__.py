"""What a formulation works out before the solver starts.

`dual_vertices` lists the follower's regions, and `item_counts` bounds the number of items that a leader can choose in
each. `dual_simplex` solves the many small LPs that those bounds and the tabu search need.
"""
