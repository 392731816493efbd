import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from lakeshore.kernels.expansion import STEPS
from lakeshore.kernels.maxflow import max_flow
from tests.kernels.strategies import generators


def grid_links(present, neighbours):
    nodes = np.pad(
        np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1), 1, constant_values=-1
    )
    rows, columns = np.nonzero(present)
    return np.array([nodes[rows + 1 + r, columns + 1 + c] for r, c in STEPS[:neighbours]], np.int32).T.copy()


def scipy_flow(surplus, capacities, links):
    """The flow's value, and the nodes that the source still reaches."""
    nodes, (node, way) = np.arange(len(surplus)), np.nonzero(links >= 0)
    source, sink = len(nodes), len(nodes) + 1
    tails = np.concatenate([node, np.where(surplus > 0, source, nodes)])
    heads = np.concatenate([links[node, way], np.where(surplus > 0, nodes, sink)])
    graph = csr_array((np.append(capacities[node, way], np.abs(surplus)), (tails, heads)), (sink + 1,) * 2)
    result = maximum_flow(graph, source, sink)
    reached = breadth_first_order((graph - result.flow) > 0, source, return_predecessors=False)
    return result.flow_value, np.isin(nodes, reached)


@settings(max_examples=300)
@given(generators, st.sampled_from([4, 8]), st.sampled_from([2, 10, 1000]), st.sampled_from([0.03, 0.3, 1]))
def test_the_flow_and_the_cut_are_scipys(random, neighbours, largest, terminals):
    present = random.random(random.integers(1, 40, 2)) < random.choice([0.7, 1])
    present[0, 0] = True
    links = grid_links(present, neighbours)
    capacities = (random.integers(0, largest + 1, links.shape) * (links >= 0)).astype(np.int32)
    given = random.integers(-largest, largest + 1, len(links)) * (random.random(len(links)) < terminals)
    given = (given * random.choice([1, 8])).astype(np.int32)
    surplus, residual = given.copy(), capacities.copy()
    side = max_flow(surplus, residual, links)

    value, reached = scipy_flow(given, capacities, links)
    assert given.clip(0).sum() - surplus.clip(0).sum() == value
    np.testing.assert_array_equal(side, reached)
    assert residual.min() >= 0
    np.testing.assert_array_equal((capacities - residual).sum(axis=1), given - surplus)
