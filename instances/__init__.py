"""The problem: its data, files and families, and what a solution means. Knows no MILP formulation."""
