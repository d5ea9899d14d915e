"""Heuristics for `tuned`. A bad guess costs time and never an answer, so none of this needs to be exact."""
