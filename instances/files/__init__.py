"""Instance files: JSON, NumPy, MATLAB and knapsack text, as people save them."""
