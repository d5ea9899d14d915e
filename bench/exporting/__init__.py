"""The command `export`, which writes MILPs as LP or MPS files for other solvers, and a suite's known optima too."""
