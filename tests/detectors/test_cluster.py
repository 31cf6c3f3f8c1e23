import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from detectors.cluster import _cut_tree


def together(labels):
    return labels[:, None] == labels


@pytest.mark.parametrize("seed", range(10))
def test_trees_are_cut_as_scipy_cuts_them(seed):
    random = np.random.default_rng(seed)
    # Rounding brings ties.
    tree = linkage(random.random((random.integers(5, 80), 2)).round(1), "average")
    for height, options in ((0.3, (0.3, "distance")), (tree[-4, 2], (4, "maxclust"))):
        assert (together(_cut_tree(tree, height)) == together(fcluster(tree, *options))).all()
