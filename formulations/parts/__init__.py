"""The interchangeable parts of a formulation: products, objective, worst case, chance constraint, follower."""
