"""Finds the connected components of a graph, for cuts.py.

SciPy has such a function, but importing it loads all of SciPy's linear algebra. That would delay every worker's start,
or, if it were imported on first use, count towards the time of a solve.
"""

import numpy as np

from bilevel_bench.instances.arrays import Indices


def component_labels(node_count: int, tails: Indices, heads: Indices) -> Indices:
    """Returns the least node of each node's component. Edge i joins the nodes `tails[i]` and `heads[i]`."""
    labels = np.arange(node_count)
    while (labels[tails] != labels[heads]).any():
        # Where an edge joins two labels, the node that is the larger label gets the smaller one.
        smaller = np.minimum(labels[tails], labels[heads])
        larger = np.maximum(labels[tails], labels[heads])
        np.minimum.at(labels, larger, smaller)
        # The nodes that had the larger label follow it.
        while (labels[labels] != labels).any():
            labels = labels[labels]
    return labels
