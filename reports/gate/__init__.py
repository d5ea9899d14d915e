"""The gate: compares the runs after a change (*new*) with those before it (*base*), and looks for a regression.

`comparison.compare_runs` is the entry point. It pairs each new run with the base run of the same task (`pairing`),
and looks for changes in the answers, in speed (`speed`, `extremes`), in runs that were stopped (`stopped`) and in the
MILPs (`milps`). `machine` separates the effect of a busy machine, and `presentation` formats the result.
"""
