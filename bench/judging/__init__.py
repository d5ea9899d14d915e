"""The judge: the code that checks what a backend claimed about a problem, and sets the run's status.

`judge.judge` is the entry for the runner and for `verify`, and `stated_solutions.judge_stated` is the entry for the
command `check`. Both, like the audit, use `refutation` to compare a claim with what is known about the problem.
"""
