"""An EM is taken as people write it: in their containers, their precision and their languages."""

import pytest

import emcompare
from tests.problems import LONDON


def test_a_whole_float_is_a_count():
    model = {"name": "poisson_mixture", "components": 2.0}
    config = LONDON | {"model": model, "algorithms": ["em"], "stop": {"max_iterations": 1e1}}
    assert emcompare.run(config).cases[0].runs[0].iterations == 10
    with pytest.raises(emcompare.InputError, match="whole number"):
        emcompare.accelerate(abs, 1, max_passes=2.5)
