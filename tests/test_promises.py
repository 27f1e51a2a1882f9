"""Released programs, configs and results go on working. Add to this file; never relax it."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emcompare
from emcompare import registry
from emcompare.foundation.settings import keyword_options

SAMPLES = sorted((Path(__file__).parent / "results").glob("format_1*"))
"""Results that releases saved."""
RELEASED = Path(__file__).with_name("released_interface.json")
"""What `interface` gave in the last release, with the attributes that its manual described."""
FRAME = pd.DataFrame({"x": [1.5, 2.5, 4, 3, None, 6], "y": [2, None, 7, 4, 5, 8.5]})
APPLE = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em", "squarem"]}
LINKAGE = {"count": [125, 18, 20, 34]}
MAXIMUM, ERROR = 0.6268215, 0.0514673
"""Of the linkage of Dempster, Laird and Rubin (1977)."""

NAMES = {
    "models": "normal t poisson_mixture gaussian_mixture dirichlet exponential_mean "
    "censored_exponential loglinear t_regression multivariate_regression markov",
    "algorithms": "em pxem ecm mcem ifs aifs hybrid em_gradient titterington scoring newton "
    "louis_aitken aitken squarem daarem parabolic zal decme nesterov epsilon acx em_lbfgs",
    "errors": "louis ifs_variance res rem fdm sem empirical sandwich bootstrap",
    "simulators": "normal t dirichlet poisson_mixture gaussian_mixture censored_exponential "
    "loglinear t_regression multivariate_regression markov",
    "datasets": "apple_crop london_deaths ducklings infant_survival stack_loss old_faithful "
    "single_observation t_sample nine_tests",
    "configs": "apple arena censored ducklings ducklings_gradient errors_all errors_covariance "
    "errors_poisson errors_simple infant_survival london_starts melanoma poisson "
    "posterior_mode regression_ecm stack_loss t two_by_two arena_hard examples",
}
STUDY_FLAGS = "--out -j --jobs --scheduler --resume"
MODEL_FLAGS = (
    "-o --option --columns --frequency --start --delimiter --decimal --thousands --encoding "
    "--header-row --last-row --sheet --missing --date-order --letter-case --categorical"
)
FIT_FLAGS = (
    "-m --model -k --components --starts --algorithm --errors --level --seed --json --latent"
)
FIT_KEYS = (
    "converged parameters covariance loglik aic bic deviance rows observations warnings config"
)


def em_map(theta):
    hidden = 125 * theta / (2 + theta)
    return (hidden + 34) / (hidden + 72)


def loglik(theta):
    return float(np.sum(125 * np.log(2 + theta) + 38 * np.log(1 - theta) + 34 * np.log(theta)))


def score(theta):
    return 125 / (2 + theta) - 38 / (1 - theta) + 34 / theta


def q_hessian(theta):
    return -(125 * theta / (2 + theta) + 34) / theta**2 - 38 / (1 - theta) ** 2


def feasible(theta):
    return 0 < theta[0] < 1


class Linkage(emcompare.Model):
    parameters = ("theta",)

    def __init__(self, data, scale: float = 1.0):
        super().__init__(data)
        counts = data.numbers(data.only_column("counts"), missing=False)
        data.require(counts >= 0, data.names[0], "should not be negative")
        self.a, b, c, self.d = scale * data.matrix(names=None, missing=False)[:, 0] * data.weights
        self.rest = b + c

    def start(self, at: float = 0.5):
        return [at]

    def random_start(self, rng):
        return [rng.uniform(0.1, 0.9)]

    def feasible(self, theta):
        return feasible(theta)

    def e_step(self, theta):
        return self.d + self.a * theta[0] / (2 + theta[0])

    def m_step(self, theta, successes):
        return [successes / (successes + self.rest)]

    def loglik(self, theta, successes):
        return np.log([2 + theta[0], 1 - theta[0], theta[0]]) @ [self.a, self.rest, self.d]

    def score(self, theta, successes):
        return successes / theta - self.rest / (1 - theta)

    def q_information(self, theta, successes):
        return [successes / theta**2 + self.rest / (1 - theta) ** 2]


class Refined(Linkage):
    reported = ("odds",)
    multimodal = True
    notes = ("Nothing was left out.",)

    def report(self, theta):
        return theta / (1 - theta)

    def canonical(self, theta):
        return theta

    def degeneracy(self, theta):
        return None


class WithAttributes(Linkage):
    """Its attributes have names that later releases gave a meaning."""

    def __init__(self, data):
        super().__init__(data)
        self.structure, self.latent = "two classes", np.zeros(4)


class WithMethods(Linkage):
    def structure(self):
        return "two classes"

    def latent(self, theta, stats):
        return stats


class Declared(Linkage):
    structure = emcompare.Structure(emcompare.Block("theta", (), "probability", strict=True))

    def m_step(self, theta, successes):
        return self.structure.pack(successes / (successes + self.rest))


class WithBatches(Linkage):
    """Its members have the names by which later releases ask for mini-batches."""

    batch_units = "litters"

    def batch_statistics(self):
        return "by litter"


class Cautious(emcompare.Algorithm):
    needs = ("loglik", "score")

    structure: str = "diagonal"
    latent: int = 1
    coordinates: str = "polar"

    def steps(self, point):
        while True:
            following = point.mapped()
            if not (following.feasible and np.isfinite([point.loglik, *point.score]).all()):
                raise emcompare.Stalled("no way forward")
            assert isinstance(following, emcompare.Point)
            assert point.rise_to(following) > -1e-9
            point = following
            yield emcompare.Step(point, 1, 0)


class Overrelaxed(emcompare.Safeguarded):
    title = "Overrelaxed EM"
    needs = ("loglik",)

    growth: float = 1.5

    def steps(self, point):
        eta = 1.0
        while True:
            proposal = point.moved(eta * (point.update - point.theta))
            if self.accepts(proposal, point):
                point = proposal
                yield emcompare.Step(point, steplength=eta)
                eta *= self.growth
            else:
                point, eta = point.mapped(), 1.0
                yield emcompare.Step(point, backtracks=1)


def test_exported_and_registered_names():
    exported = (
        "Algorithm Dataset Fit InputError Interrupted Model Point Results Safeguarded Solution "
        "Stalled Step accelerate catalogue check diff fit load report reproduce run standard_errors"
    )
    assert all(name in emcompare.__all__ and getattr(emcompare, name) for name in exported.split())
    catalogue = emcompare.catalogue()
    for kind, names in NAMES.items():
        assert set(names.split()) <= set(getattr(catalogue, kind))
    assert "pxem" in catalogue.works_with["t"]


def interface():
    """The arguments of each public call, and the options of each name that a config can use."""
    found = {}
    for name in emcompare.__all__:
        if inspect.isfunction(call := getattr(emcompare, name)) or name in ("Block", "Step"):
            arguments = enumerate(inspect.signature(call).parameters.values())
            found[name] = [
                word
                for place, each in arguments
                for word in [each.name, f"{place}:{each.name}"][
                    : 1 + (each.kind < each.VAR_POSITIONAL)
                ]
            ]
    for kind in (
        registry.ALGORITHMS,
        registry.STANDARD_ERRORS,
        registry.SIMULATORS,
        registry.MODELS,
    ):
        for name in kind.built_in:
            thing, key = kind.load(name), f"{kind.kind} {name}"
            if kind is registry.MODELS:
                found[f"start of {name}"] = list(keyword_options(thing.start).model_fields)
                thing = thing.__init__
            found[key] = list(
                (keyword_options(thing) if inspect.isfunction(thing) else thing).model_fields
            )
    return found


def test_every_released_argument_option_and_attribute_remains():
    config = APPLE | {"standard_errors": ["louis"]}
    results, fit = emcompare.run(config), emcompare.fit(FRAME, "normal")
    objects = {name: getattr(emcompare, name) for name in emcompare.__all__}
    objects |= {"Fit": fit, "Results": results, "Solution": emcompare.accelerate(em_map, [0.5])}
    now = interface() | {f"{name}.": dir(each) for name, each in objects.items()}
    now |= {"runs()": list(results.runs()), "trace()": list(results.trace())}
    released = json.loads(RELEASED.read_bytes())
    gone = {key: set(words.split()) - set(now[key]) for key, words in released.items()}
    assert {key: words for key, words in gone.items() if words} == {}


def test_fit_on_each_form_of_data(tmp_path):
    FRAME.to_csv(tmp_path / "xy.csv", sep=";", decimal=",", index=False)
    fit = emcompare.fit(FRAME, "normal")
    mean = fit.parameters["mean[x]"]
    assert isinstance(fit, emcompare.Fit)
    assert (fit.converged, fit.rows, fit.observations) == (True, 6, 6)
    assert mean.estimate == fit.estimates["mean[x]"]
    assert mean.standard_error == fit.standard_errors["mean[x]"]
    assert mean.standard_error == pytest.approx(fit.covariance[0][0] ** 0.5)
    assert mean.lower < mean.estimate < mean.upper
    assert (fit.aic, fit.bic) == pytest.approx(5 * np.array([2, np.log(6)]) - 2 * fit.loglik)
    assert (len(fit.to_frame()), "mean[x]" in str(fit), "dataset" in fit.config) == (5, True, False)
    others = [
        emcompare.fit(FRAME.to_numpy(), "normal"),
        emcompare.fit({name: list(FRAME[name]) for name in FRAME}, "normal"),
        emcompare.fit(tmp_path / "xy.csv", "normal", read={"delimiter": ";", "decimal": ","}),
    ]
    assert [each.loglik for each in others] == pytest.approx([fit.loglik] * 3)


def test_fit_with_every_argument():
    deaths = {"deaths": range(10), "days": [162, 267, 271, 185, 111, 61, 27, 8, 3, 1]}
    fit = emcompare.fit(
        data=pd.DataFrame(deaths),
        model="poisson_mixture",
        columns=["deaths"],
        frequency="days",
        start={"weights": [0.3, 0.7], "means": [1, 2.5]},
        starts=2,
        algorithm={"name": "squarem"},
        errors="louis",
        level=0.9,
        seed=2,
        components=2,
    )
    assert fit.loglik == pytest.approx(-1989.94586)
    assert fit.standard_errors["mean[1]"] == pytest.approx(0.35003, rel=1e-3)


def test_the_config_of_a_fit_runs():
    prior = {"concentration": 10, "shape": 4, "rate": 2}
    fit = emcompare.fit("london_deaths", "poisson_mixture", components=2, prior=prior, starts=1)
    assert emcompare.run(fit.config).cases[0].maxima[0].loglik == pytest.approx(fit.loglik)


def test_fit_chooses_among_components_and_gives_the_latent_classes():
    fit = emcompare.fit("london_deaths", "poisson_mixture", components=range(1, 3), errors=False)
    assert [each["bic"] for each in fit.candidates] == pytest.approx([4009.795, 4000.890], abs=1e-3)
    assert len(fit.latent()) == 10


def test_a_map_of_named_arrays_with_constraints_and_arguments():
    def step(theta, shared):
        p = theta["p"]
        new = {"p": em_map(p)}
        return (new, loglik(p), {"p": score(p)}) if shared else new

    start, how = {"p": np.array([0.5])}, {"constraints": {"p": "probability"}}
    shared = how | {"loglik": True, "score": True, "args": (True,)}
    apart = how | {"loglik": lambda theta, _: loglik(theta["p"]), "args": (False,)}
    for given in (shared, apart):
        solution = emcompare.accelerate(step, start, max_passes=99, progress=False, **given)
        assert solution.converged
        assert solution.theta["p"] == pytest.approx([MAXIMUM])
    errors = emcompare.standard_errors(solution.theta, **apart)
    assert errors.values["p"] == pytest.approx([ERROR], rel=1e-5)
    starts = [start, {"p": np.array([0.2])}]
    results = emcompare.compare(step, starts=starts, algorithms=["em", "anderson"], **shared)
    assert [run.succeeded and run.cost > 0 for run in results.cases[0].runs] == [True] * 4


def test_accelerate():
    how = {"method": "daarem", "options": {}, "tolerance": 1e-10, "max_iterations": 50}
    plain = emcompare.accelerate(em_map, [0.5])
    full = emcompare.accelerate(update=em_map, start=[0.5], loglik=loglik, feasible=feasible, **how)
    for solution in (plain, full):
        assert isinstance(solution, emcompare.Solution)
        assert (solution.converged, solution.status, solution.message) == (True, "converged", "")
        assert (solution.theta.shape, solution.theta[0]) == ((1,), pytest.approx(MAXIMUM))
        assert min(solution.iterations, solution.seconds, solution.evaluations.passes) > 0
    assert full.loglik == pytest.approx(loglik(full.theta))
    assert min(full.evaluations.em_map, full.evaluations.loglik) > full.evaluations.score == 0
    cut = emcompare.accelerate(em_map, [0.5], method="em", max_iterations=1)
    assert (cut.converged, cut.status, cut.iterations) == (False, "budget", 1)


@pytest.mark.parametrize(
    "how",
    [
        {"score": score},
        {"update": em_map, "q_hessian": q_hessian},
        {"update": em_map, "q_hessian": q_hessian, "feasible": feasible, "method": "fdm"},
    ],
)
def test_standard_errors(how):
    errors = emcompare.standard_errors([MAXIMUM], **how)
    assert [*errors.theta, *errors.values] == pytest.approx([MAXIMUM, ERROR], rel=1e-5)
    assert (errors.covariance.shape, hasattr(errors, "digits")) == ((1, 1), True)
    with pytest.raises(emcompare.InputError):
        emcompare.standard_errors([0.2], **how)


@pytest.mark.parametrize("model", [Linkage, WithAttributes, WithMethods, Declared, WithBatches])
def test_a_users_model(model):
    fit = emcompare.fit(LINKAGE, model)
    found = fit.estimates["theta"], fit.standard_errors["theta"]
    assert found == pytest.approx((MAXIMUM, ERROR), rel=1e-5)
    findings = emcompare.check(model, LINKAGE)
    assert [(each.subject, each.detail) for each in findings if each.passed is False] == []
    config = {"dataset": {"values": LINKAGE}, "model": model, "algorithms": "all"}
    (case,) = emcompare.run(config | {"standard_errors": ["res", "rem", "sem"]}).cases
    assert {run.outcome for run in case.runs} == {"best maximum"}
    errors = [each.values["theta"] for each in case.standard_errors]
    assert errors == pytest.approx([ERROR] * 3, rel=1e-3)


def test_a_users_model_with_options_and_refinements():
    fit = emcompare.fit(LINKAGE, Refined, scale=4, start={"at": 0.3})
    assert fit.estimates == pytest.approx({"odds": MAXIMUM / (1 - MAXIMUM)})
    assert fit.standard_errors["odds"] == pytest.approx(ERROR / 2 / (1 - MAXIMUM) ** 2, rel=1e-5)
    assert "Nothing was left out." in fit.warnings


@pytest.mark.parametrize("own", [np.array(LINKAGE["count"]), None])
def test_a_users_model_that_keeps_something_else_as_its_data(own):
    class Reduced(Linkage):
        observations = 197

        def __init__(self, data):
            super().__init__(data)
            self.data = own

    fit = emcompare.fit(LINKAGE, Reduced)
    assert fit.standard_errors["theta"] == pytest.approx(ERROR, rel=1e-5)


def test_a_users_algorithms_and_map_stay_in_this_process():
    guarded = {"growth": 2, "base": "em", "slack": 0, "residual_growth": 2}
    algorithms = [{"name": Cautious, "latent": 2}, {"name": Overrelaxed, **guarded}]
    (case,) = emcompare.run(APPLE | {"algorithms": algorithms}, jobs=2).cases
    assert [run.outcome for run in case.runs] == ["best maximum"] * 2
    config = APPLE | {"model": lambda theta, data: em_map(theta), "start": [0.5]}
    for run in emcompare.run(config).cases[0].runs:
        assert list(run.estimate.values()) == pytest.approx([MAXIMUM])


def test_a_config_with_every_key():
    config = {
        "title": "Every key",
        "description": "Of a config.",
        "dataset": {"simulate": {"name": "normal", "rows": 30, "variables": 2, "missing": 0.2}},
        "model": {"name": "normal"},
        "algorithms": ["em", {"name": "ifs", "steplength": 1.2, "label": "Long", "band": 0.2}],
        "standard_errors": [{"name": "sem", "epsilon": 1e-8, "label": "SEM8"}],
        "starts": {"random": 1, "seed": 1, "also_start": True},
        "replicates": 2,
        "seed": 3,
        "stop": {"rule": "score", "tolerance": 1e-4, "max_iterations": 999, "max_passes": 9999},
        "success_within": 0.01,
        "timing": {"repeats": 2, "seconds": 1},
        "save": "compact",
        "cases": {"grid": {"stop.rule": ["gain", "step", "max_step", "residual", "loglik"]}},
    }
    results = emcompare.run(config, jobs=1, scheduler=None, resume=False, progress=False)
    assert isinstance(results, emcompare.Results)
    assert (results.summary.title, len(results.runs())) == ("Every key", 5 * 2 * 2 * 2)
    assert {"iteration", "loglik", "delta_loglik"} <= set(results.trace())


def test_the_commands(cli):
    Path("study.yaml").write_text(
        "{extends: apple, algorithms: [em], timing: null}", encoding="utf-8"
    )
    assert cli("run", "study.yaml", "--out", "new", "-j", 1, "--resume").exit_code == 0
    for name in ("summary.json", "trace.csv", "report.html", "report.md", "report.tex"):
        assert Path("new/study", name).is_file()
    assert emcompare.load("new/study").cases[0].runs[0].iterations == 23
    assert emcompare.diff("new", "new/study").drifts == []
    assert cli("diff", "new", "new").exit_code == cli("check", "dirichlet").exit_code == 0
    assert "steplength" in cli("list", "ifs").stdout
    fitted = cli("fit", "apple_crop", "-m", "normal", "--json", "--write-config", "own.yaml")
    assert set(FIT_KEYS.split()) <= json.loads(fitted.stdout).keys()
    assert emcompare.run("own.yaml").cases[0].maxima[0].loglik == pytest.approx(-101.785632)
    assert cli("run", "no such config").exit_code == 2


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("run", STUDY_FLAGS),
        ("reproduce", STUDY_FLAGS),
        ("fit", f"{FIT_FLAGS} --write-config {MODEL_FLAGS}"),
        ("check", f"--data {MODEL_FLAGS}"),
        ("report", "-h --help"),
    ],
)
def test_the_flags(cli, command, flags):
    assert set(flags.split()) <= set(cli(command, "--help").stdout.replace(",", " ").split())


def test_reproduce_gives_its_claims_by_paper(papers, tmp_path, monkeypatch):
    monkeypatch.setattr("emcompare.api.experiments.run_each", lambda *_, **__: papers.values())
    monkeypatch.setattr("emcompare.scoreboard.board.write_document", lambda *_: None)
    board = emcompare.reproduce(out=tmp_path, jobs=1, scheduler=None, resume=False, progress=False)
    authors = [title.split()[0].rstrip(",") for title in board.claims]
    assert authors == ["Takai", "Jamshidian", "Kuroda", "Lange", "Zhang"]
    verdicts = {claim.verdict for claims in board.claims.values() for claim in claims}
    assert verdicts == {"exact", "close", "pattern", "differs"}
    assert "Takai" in (tmp_path / "README.md").read_text(encoding="utf-8")


def held(stored, opened):
    """What the opened results hold under each of the stored keys. A null may open as NaN."""
    if isinstance(stored, dict):
        members = opened if isinstance(opened, dict) else {k: getattr(opened, k) for k in stored}
        return {key: held(each, members[key]) for key, each in stored.items()}
    if isinstance(stored, list):
        return [held(*pair) for pair in zip(stored, opened, strict=True)]
    return None if isinstance(opened, float) and np.isnan(opened) else opened


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_results_of_format_1_open_whole(sample):
    results = emcompare.load(sample)
    stored = json.loads((sample / "summary.json").read_text(encoding="utf-8"))
    assert held(stored, results.summary) == stored
    with (sample / "trace.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for row, opened in zip(rows, results.trace().to_dict("records"), strict=True):
        texts = {key: row.pop(key) for key in ("case", "label")}
        wanted = texts | {key: float(cell) if cell else None for key, cell in row.items()}
        assert held(wanted, opened) == wanted


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_results_of_format_1_are_rendered_and_left_as_they_are(sample, tmp_path):
    folder = shutil.copytree(sample, tmp_path / "old")
    (results,) = emcompare.report(folder)
    assert results.summary.title in (folder / "report.md").read_text(encoding="utf-8")
    for name in ("summary.json", "trace.csv"):
        assert (folder / name).read_bytes() == (sample / name).read_bytes()
    assert emcompare.diff(sample, folder).drifts == []


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("data", np.ones(4)),
        ("boundary", 0.5),
        ("saturated", False),
        ("unitless", "yes"),
        ("why_no_errors", "none yet"),
        ("rows_swept", None),
        ("capabilities", ["fit"]),
        ("observations", np.ones(4)),
        ("prior", [0.5, 0.5]),
        ("resample", True),
        ("report", "long"),
        ("dimension", 1),
    ],
)
def test_a_users_attributes_collide_with_nothing(name, value):
    class Own(Linkage):
        def __init__(self, data):
            super().__init__(data)
            setattr(self, name, value)

    fit = emcompare.fit(LINKAGE, Own)
    assert fit.standard_errors["theta"] == pytest.approx(ERROR, rel=1e-5)
    assert (fit.warnings, fit.dimension, fit.observations) == ([], 1, 4)


@pytest.mark.parametrize("name", ["m_step", "start", "parameters", "reported", "notes"])
def test_a_reserved_name_that_is_misused_is_named(name):
    class Own(Linkage):
        def __init__(self, data):
            super().__init__(data)
            setattr(self, name, 0.5)

    with pytest.raises(emcompare.InputError, match=f"`{name}` is reserved"):
        emcompare.fit(LINKAGE, Own)


def test_a_dimension_assigned_in_the_constructor_is_pointed_out():
    class Own(Linkage):
        def __init__(self, data):
            super().__init__(data)
            self.dimension = 4

    fit = emcompare.fit(LINKAGE, Own)
    assert fit.dimension == 4
    assert "sets `dimension`" in fit.warnings[0]
