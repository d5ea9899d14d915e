"""Suite files, the built-in suites, and their expansion into tasks.

`Suite.load` in suite.py takes a suite through these steps:

1. suite_text.py finds the TOML text and parses it into a *document*, which is plain dictionaries and lists.
2. overrides.py changes the document as the caller asks, for example for the flag `--backend`.
3. schema.py validates the document and returns a `SuiteFile`, with typed values and all defaults.
4. expansion.py expands the `SuiteFile` into *grids*. A grid holds instances, models and solvers, and each combination
   of the three is a task. The instances come from sources.py, and the solvers from solvers.py.

missing.py takes a suite that is stored in a database through the same expansion, to find the tasks that have no run.
The .toml files in this folder are the built-in suites.
"""
