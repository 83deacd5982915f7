import numpy as np
from numpy.testing import assert_allclose

from ldmm.compute.principal import principal_components


def test_principal_components_of_many_bands(rng):
    rows = (rng.normal(size=(300, 40)) * 0.7 ** np.arange(40)) @ rng.normal(size=(40, 500))
    variances, axes = principal_components(rows.astype("f4"), 32)
    _, singular, exact = np.linalg.svd(rows, full_matrices=False)
    assert_allclose(variances[:16], singular[:16] ** 2 / 300, rtol=0.01)
    assert_allclose(np.abs(np.diag(exact @ axes)[:12]), 1, atol=0.01)
