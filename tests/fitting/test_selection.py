import json
import math
from pathlib import Path

import numpy as np
import pytest

import emcompare
from emcompare.fitting.request import read_numbers
from emcompare.models.poisson_mixture import PoissonMixture

COUNTS = {"y": np.random.default_rng(0).poisson(np.repeat([2, 15], 60))}


def column(fit, key):
    return [row[key] for row in fit.candidates]


def one_factor_sample():
    rng = np.random.default_rng(0)
    return rng.normal(size=(200, 1)) + rng.normal(size=(200, 5))


class Scripted(emcompare.Model):
    """Its maximum has ℓ = 100 × components. With 3 it is spurious, and with 4 a saddle point."""

    parameters = ("x",)

    def __init__(self, data, components: int = 1):
        super().__init__(data)
        self.k, self.curvature = components, 1 if components == 4 else -1

    def start(self):
        return [0.0]

    def m_step(self, theta, stats):
        return theta / 2

    def loglik(self, theta, stats):
        return 100 * self.k + self.curvature * theta[0] ** 2

    def why_spurious(self, theta):
        return "too few rows" if self.k == 3 else None


@pytest.mark.parametrize(
    ("given", "numbers"),
    [
        ("1:4", [1, 2, 3, 4]),
        ("5, 1:2", [1, 2, 5]),
        (range(1, 4), [1, 2, 3]),
        (np.array([3, 1, 3]), [1, 3]),
        ("2", None),
        ("1-3", None),
        ([1, 2.5], None),
        ({"f": "all"}, None),
    ],
)
def test_several_numbers_are_read(given, numbers):
    assert read_numbers(given) == numbers


@pytest.mark.parametrize("given", ["4:1", [], range(10**12), "1:999999999999"])
def test_an_empty_or_endless_range_is_refused(given):
    with pytest.raises(emcompare.InputError, match=r"^components: "):
        emcompare.fit(COUNTS, "poisson_mixture", components=given)


def test_the_winner_is_the_fit_that_its_number_alone_would_give():
    chosen = emcompare.fit(COUNTS, "poisson_mixture", components=range(1, 4), starts=3)
    alone = [emcompare.fit(COUNTS, "poisson_mixture", components=k, starts=3) for k in (1, 2, 3)]
    assert column(chosen, "chosen") == [False, True, False]
    for key in ("loglik", "dimension", "aic", "bic"):
        assert column(chosen, key) == pytest.approx([getattr(each, key) for each in alone])
    assert chosen.model_dump(exclude={"candidates"}) == alone[1].model_dump(exclude={"candidates"})


def test_only_the_winner_has_second_derivatives_taken():
    class Watched(PoissonMixture):
        def observed_information(self, theta, stats):
            sizes.add(len(theta))
            return super().observed_information(theta, stats)

    sizes = set()
    fit = emcompare.fit(COUNTS, Watched, components=[1, 2, 3], starts=1)
    assert sizes == {fit.dimension}


@pytest.mark.parametrize(("numbers", "edge"), [([1, 2], "largest"), ([2, 3], "smallest")])
def test_a_winner_at_the_edge_of_the_range_is_pointed_out(numbers, edge):
    (warning,) = emcompare.fit(COUNTS, "poisson_mixture", components=numbers, starts=1).warnings
    assert edge in warning


def test_a_number_that_cannot_be_fitted_is_a_row_with_its_reason():
    fit = emcompare.fit(one_factor_sample(), "factor", factors=[1, 4], starts=1)
    assert column(fit, "factors") == column(fit, "components") == [1, 4]
    assert (column(fit, "converged"), fit.config["model"]["factors"]) == ([True, False], 1)
    assert math.isnan(fit.candidates[1]["bic"])
    assert "With 4: It could not be fitted: factors" in str(fit)


def test_a_fault_common_to_every_number_is_an_error():
    with pytest.raises(emcompare.InputError, match="unknown key 'colour'"):
        emcompare.fit(COUNTS, "poisson_mixture", components=[1, 2], colour="red")


def test_a_spurious_maximum_and_a_saddle_point_are_passed_over_with_a_warning():
    fit = emcompare.fit(COUNTS, Scripted, components=[1, 2, 3, 4])
    assert column(fit, "chosen") == [False, True, False, False]
    assert column(fit, "converged") == [True, True, True, False]
    assert "too few rows" in fit.candidates[2]["note"]
    assert ["BIC is lower with components = 3, 4" in each for each in fit.warnings] == [True]


def test_with_no_proper_maximum_the_choice_is_disowned():
    fit = emcompare.fit(COUNTS, Scripted, components=[3, 4])
    assert column(fit, "chosen") == [True, False]
    assert "BIC cannot be trusted" in fit.warnings[-1]


def test_a_list_keeps_its_meaning_where_the_option_accepts_one():
    class Annotated(Scripted):
        def __init__(self, data, components: int | list[int] = 1):
            super().__init__(data, len(components))

    class Bare(Scripted):
        def __init__(self, data, components=(1,)):
            super().__init__(data, len(components))

    for model in (Annotated, Bare):
        fit = emcompare.fit(COUNTS, model, components=[5, 6])
        assert (fit.loglik, fit.candidates) == (200, [])


def test_the_command_line_takes_ranges_and_writes_the_chosen_number(cli):
    np.savetxt("y.csv", COUNTS["y"], "%d", header="y", comments="")
    words = ["fit", "y.csv", "-m", "poisson_mixture", "--starts", 1]
    printed = json.loads(cli(*words, "-k", "0:3", "--json", "--write-config", "c.yaml").stdout)
    assert [row["bic"] is None for row in printed["candidates"]] == [True, False, False, False]
    assert "components: 2" in Path("c.yaml").read_text(encoding="utf-8")
    assert "chosen" in cli(*words, "-k", "1,2").stdout
    assert "1:4" in cli(*words, "-k", "1-4").stderr
    np.savetxt("x.csv", one_factor_sample(), delimiter=",", header="a,b,c,d,e", comments="")
    printed = cli("fit", "x.csv", "-m", "factor", "-o", "factors=1:2", "--starts", 1).stdout
    assert "The number of factors was chosen by BIC" in printed
