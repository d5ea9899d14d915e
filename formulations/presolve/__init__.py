"""What a formulation can work out before the solver starts: the follower's dual vertices, and many small LPs."""
