"""Statistics, comparisons, charts and reports. Reads the documented SQL views and nothing else."""

DEFAULT_SHIFT = 0.01
"""Seconds added before taking a geometric mean. The usual 10 would hide sub-second runs."""

DEFAULT_THRESHOLD = 1.25
"""The least ratio of deterministic work that counts as a slow-down."""
