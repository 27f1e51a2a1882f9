import mpmath
import pytest

from emcompare.models.t_regression.cases import (
    df_with_dispersion,
    dispersion,
    dispersion_slope,
    log_constant,
)

DFS = [1e-4, 0.3, 1.0, 7.0, 39.9, 40.0, 300.0, 1e6, 1e15]


@pytest.mark.parametrize("df", DFS)
def test_functions_match_arbitrary_precision(df):
    with mpmath.workdps(60):
        half = mpmath.mpf(df) / 2
        ratio = mpmath.loggamma(half + 0.5) - mpmath.loggamma(half)
        wanted = [
            ratio - mpmath.log(df * mpmath.pi) / 2,
            mpmath.log(half) - mpmath.psi(0, half),
            (1 / half - mpmath.psi(1, half)) / 2,
        ]
    found = [log_constant(df), dispersion(df), dispersion_slope(df)]
    assert found == pytest.approx([float(each) for each in wanted], rel=1e-13, abs=0)


@pytest.mark.parametrize("df", DFS)
def test_the_inner_iterations_reach_full_precision(df):
    assert df_with_dispersion(dispersion(df)) == pytest.approx(df, rel=1e-13, abs=0)
