"""The gate: compares new runs with base runs, and decides whether the change between them is a regression.

`comparison.compare_runs` is the entry point. It pairs each new run with the base run of the same task (`pairing`),
and looks for changes in the answers, in speed (`speed`, `extremes`), in runs that were stopped (`stopped`) and in the
MILPs (`milps`). `machine` separates the effect of a busy machine, and `presentation` formats the result.
"""
