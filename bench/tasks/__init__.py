"""Tasks and their results.

A task is one problem for one solver and one seed. `suites/` makes tasks, `runner/` turns each into a result, and
`store/` keeps the results. This folder holds the types that those three share.
"""
