import numpy as np
from scipy import sparse

from nearflow.loadgen.bench import paper


def test_the_baseline_keeps_a_true_core_matrix():
    m = np.random.default_rng(0).poisson(0.7, (30, 8)).astype(float)
    m[0] += 1
    core = paper.bb_lin(sparse.csr_array(m))
    for editor in range(8):
        paper.add_edge(core, editor, sparse.csr_array(m[[0]]))
        m[0, editor] += 1
    m = m[m.any(axis=1)]
    system = np.diag(m.sum(axis=0)) - 0.85**2 * m.T @ (m / m.sum(axis=1)[:, None])
    assert np.allclose(core, np.linalg.inv(system))
