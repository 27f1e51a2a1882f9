"""Titterington's matrix as Lange (1995, §2.2) prints it, against his formula."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emcompare.datasets.dataset import Dataset
from emcompare.models.t_regression import TRegression

TABLE = np.genfromtxt(Path(__file__).parents[2] / "data/stack_loss.csv", delimiter=",", names=True)
STACK = Dataset({name: TABLE[name] for name in TABLE.dtype.names})


@pytest.mark.parametrize("form", ["corrected", "as_printed"])
def test_the_matrix_is_langes_in_his_own_parameters(form):
    model = TRegression(STACK, "stack_loss", df=3.0, titterington_matrix=form)
    theta = model.start(coefficients=[-40, 0.8, 0.7, -0.1], scale=2.5)

    def langes(theta):
        *coefficients, scale = model.report(theta)
        return np.append(coefficients, 1) / scale

    *beta, alpha = langes(theta)
    z = np.column_stack([np.ones(21), STACK.matrix()[:, :3]])
    rows = np.column_stack([-z, z @ beta / (alpha if form == "corrected" else 1)])
    expected = rows.T @ rows + np.diag([0, 0, 0, 0, 2 * 21 / alpha**2])
    # Our θ is a linear function of his, so unit steps give the Jacobian exactly.
    jacobian = np.column_stack([langes(theta + step) - langes(theta) for step in np.eye(5)])
    assert_allclose(
        model.complete_information(theta), jacobian.T @ expected @ jacobian, rtol=1e-8, atol=1e-8
    )
