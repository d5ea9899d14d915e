"""The reference's branch and bound, compiled by Numba. It shares no code with any formulation."""
