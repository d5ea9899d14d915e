"""Searches for an instance on which a formulation or an algorithm is wrong."""

from pathlib import Path

DEFAULT_INSTANCES = 300
DEFAULT_FOLDER = Path("results/verify")
