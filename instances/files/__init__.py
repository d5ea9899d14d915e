"""Reads and writes files.

- Instances: `formats` chooses among JSON, `npz_and_mat` and `knapsack`.
- Solutions: `plain_listings` or `solver_listings` parses a file into a `Listing`, from which `solutions` takes x and y.
- Any input: `text` detects the encoding, and `lenient_parsing` reads JSON and TOML.
- Any output: `writing`, `export_folder` and `temporary`.
"""
