import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_bench.backends.exact.components import component_labels


def test_the_components_and_their_order_are_those_of_scipy():
    random = np.random.default_rng(0)
    for edge_count in range(120):
        tails, heads = random.integers(60, size=(2, edge_count))
        graph = sparse.coo_array((np.ones(edge_count), (tails, heads)), shape=(60, 60))
        _, expected = connected_components(graph, directed=False)
        _, ranks = np.unique(component_labels(60, tails, heads), return_inverse=True)
        assert ranks.tolist() == expected.tolist()
