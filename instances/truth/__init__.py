"""What a solution is worth and what the optimum is, from the instance alone. No formulation is used here."""
