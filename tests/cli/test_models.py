"""Each option of the model gives the fit that Python gives."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.metrics import log_loss, mean_poisson_deviance

import mmtr
from mmtr._cli import holdout

N = 160
PENALTIES = "--lambda-b 0 --rho 0 --max-rank 0 --random-intercept"


@pytest.fixture
def table(run):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(N, 2, 2))
    groups = np.arange(N) // 20
    items = np.arange(N) % 10
    eta = 1.5 * X[:, 1, 0] + rng.normal(size=8)[groups] / 2 + items / 10
    table = pd.DataFrame(X.reshape(N, 4), columns=["p1", "p2", "p3", "p4"]).assign(
        groups=[f"s{group}" for group in groups],
        item=[f"i{item}" for item in items],
        y=eta + rng.normal(size=N),
        answer=np.where(rng.random(N) < expit(eta), "yes", "no"),
        n=rng.negative_binomial(3, 3 / (3 + np.exp(eta / 2))),
        w=rng.uniform(1, 2, N),
        o=rng.normal(size=N) / 4,
    )
    table.to_csv("t.csv", index=False)
    return table, X


def fit(run, options):
    return run(f"fit t.csv --shape 2x2 --order rows --out m.npz {options}")


def column(run, name):
    return [float(row[name]) for row in run("predict m.npz t.csv").rows]


def last_score(result):
    """That of the last line but pooled ridge's."""
    lines = [line for line in result.out.splitlines() if "Pooled ridge" not in line]
    return float(lines[-1].split()[-1])


def test_weights_offset_and_further_groups(run, table):
    t, X = table
    out = fit(run, f"--weights w --offset o --extra-groups item {PENALTIES}").out
    assert "Intercept of item" in out
    more = {"weights": t.w, "offset": t.o, "extra_groups": t.item}
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    model.fit(X, t.y, t.groups, **more)
    expected = model.predict(X, t.groups, return_std=True, **more)
    assert_allclose(
        [column(run, "prediction"), column(run, "std")], expected, rtol=1e-5
    )


@pytest.mark.parametrize("penalty", ["rows", "nuclear"])
def test_a_penalty_with_a_family_and_further_groups(run, table, penalty):
    t, X = table
    options = "--y n --family poisson --extra-groups item --max-rank 0"
    fit(run, f"{options} --penalty {penalty} --lambda-b 0.05 --rho 1")
    model = mmtr.GeneralizedMMTR("poisson", 0.05, 1, penalty=penalty, max_rank=0)
    model.fit(X, t.n, t.groups, extra_groups=t.item)
    saved = mmtr.load("m.npz")
    assert saved.penalty == penalty
    assert_allclose(saved.coef_, model.coef_, atol=1e-4)


def test_two_classes(run, table):
    t, X = table
    result = fit(run, "--y answer --family binomial --max-rank 0 --mean dense")
    assert "The positive class is 'yes', against 'no'" in result.err
    model = mmtr.MMTRClassifierCV(max_rank=0, mean="dense").fit(X, t.answer, t.groups)
    expected = model.predict_proba(X, t.groups)[:, 1]
    assert_allclose(column(run, "prediction"), expected, rtol=1e-4)
    classes = [row["class"] for row in run("predict m.npz t.csv").rows]
    assert classes == model.predict(X, t.groups).tolist()


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_holdout_reports_the_loss_of_the_family(run, table, family):
    t, X = table
    name = "answer" if family == "binomial" else "n"
    result = fit(run, f"--y {name} --family {family} --holdout 0.25 {PENALTIES}")
    y = (t.answer == "yes" if family == "binomial" else t.n).to_numpy(float)
    test = holdout.split(t.groups.to_numpy(str), 0.25, seed=0)
    model = mmtr.GeneralizedMMTR(family, max_rank=0, random_intercept=True)
    model.fit(X[~test], y[~test], t.groups[~test])
    mean = model.predict(X[test], t.groups[test])
    if family == "negative_binomial":
        size = model.dispersion_
        loss = -stats.nbinom.logpmf(y[test], size, size / (size + mean)).mean()
    else:
        measure = log_loss if family == "binomial" else mean_poisson_deviance
        loss = measure(y[test], mean)
    assert last_score(result) == pytest.approx(loss, abs=1e-4)


def test_no_groups(run, table):
    t, X = table
    result = fit(run, "--no-groups --lambda-b 0 --lambda-l 0 --holdout 0.2")
    assert "warning" not in result.err + run("predict m.npz t.csv").err
    design = np.column_stack([np.ones(N), X.reshape(N, 4)])
    least_squares = design @ np.linalg.lstsq(design, t.y, rcond=None)[0]
    assert_allclose(column(run, "prediction"), least_squares, atol=1e-6)


def test_a_masked_entry_is_zero(run, table):
    t, X = table
    np.save("mask.npy", [[1, 1], [0, 1]])
    assert "Left out 1 of its 4" in fit(run, f"--mask mask.npy {PENALTIES}").err
    model = mmtr.load("m.npz")
    assert (model.coef_ == 0).tolist() == [[False, False], [True, False]]
    assert_allclose(column(run, "prediction"), model.predict(X, t.groups))

    mmtr.save(model, "m.npz")  # without the command's recipe
    X[:, 1, 0] = np.nan
    np.savez("new.npz", X=X, groups=t.groups.to_numpy(str))
    rows = run("predict m.npz new.npz").rows
    assert_allclose([float(r["prediction"]) for r in rows], model.predict(X, t.groups))


def test_the_largest_entry_can_be_told(run, table):
    def largest(result):
        return re.search(r"^B\[.*\]", result.out, re.MULTILINE)[0]

    result = fit(run, PENALTIES)
    assert largest(result) == "B[2, 1]" and "B[2, 1] is the column 'p3'" in result.out
    result = fit(run, f"--labels Fz,Cz --labels early,late {PENALTIES}")
    assert largest(result) == "B[Cz, early]"

    old = ROOT / "tests/data/release_0_1/command.mmtr"
    B = mmtr.load(old).coef_
    row, col = np.unravel_index(np.abs(B).argmax(), B.shape)
    assert largest(run(f"summary {old}")) == f"B[{row + 1}, {col + 1}]"


@pytest.mark.parametrize(
    "options",
    ["--weights w --offset o --extra-groups item", "--y answer --family binomial"],
)
def test_the_report_repeats_the_warnings_of_reading(run, table, options):
    pytest.importorskip("matplotlib")
    t, _ = table
    t.assign(groups=t.groups.replace("s1", "S0")).to_csv("t.csv", index=False)
    fit(run, f"{options} --report r.html {PENALTIES}")
    assert "differ only in case" in Path("r.html").read_text(encoding="utf-8")


def starred(result):
    return re.findall(r"^(B\[.*\]) .*\*$", result.out, re.MULTILINE)


def test_infer_adds_the_table_and_the_map(run, table):
    pytest.importorskip("matplotlib")
    t, X = table
    result = fit(run, f"--infer --covariates o --report r.html {PENALTIES}")
    tests = mmtr.infer(mmtr.load("m.npz"), X, t.y, t.groups, covariates=t[["o"]])
    assert starred(result) == ["B[2, 1]"] and "marginal" not in result.out
    assert re.search(rf"B\[2, 1\] +\S+ +{tests.std[1, 0]:.4g} ", result.out)
    assert result.out.split()[-1] == f"{tests.covariate_p_values[0]:.2g}"
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Conditional tests" in page and page.count("<img") == 2


@pytest.mark.parametrize(
    "options",
    [
        "--y answer --family binomial",
        "--no-groups",
        "--weights w --offset o --extra-groups item",
    ],
)
def test_infer_takes_every_model(run, table, options):
    result = fit(run, f"--infer {options} --lambda-b 0 --rho 0 --max-rank 0")
    assert re.search(r"^Entry .*\nB\[2, 1\]", result.out, re.MULTILINE)


def test_infer_names_the_marginal_kind_when_it_finds_nothing(run, table):
    result = fit(run, f"--infer --y w {PENALTIES}")
    assert starred(result) == [] and "--infer-kind marginal" in result.out


def test_infer_falls_back_when_rows_are_few(run):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 10, 10))
    y = 3 * X[:, 4, 6] + rng.normal(size=80)
    np.savez("d.npz", X=X, y=y, groups=np.arange(80) // 5)
    line = "fit d.npz --out m.npz --lambda-b 0.3 --lambda-l 0 --max-rank 0"
    result = run(f"{line} --infer")
    assert "Falling back to marginal" in result.err and "Marginal tests" in result.out
    assert starred(result) == ["B[5, 7]"]
    refusal = run(f"{line} --infer-kind conditional", status=1).err
    assert "--infer-kind marginal" in refusal


def test_a_nonlinear_part(run):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2, 2))
    y = X[:, 1, 0] ** 2 + 0.3 * rng.normal(size=300)
    np.savez("bent.npz", X=X, y=y, groups=np.arange(300) // 30)
    assert "nonlinear part" in run("fit bent.npz --nonlinear --out model.mmtr").out
    run("export model.mmtr --out B.npz")
    assert np.load("B.npz")["importance"].argmax() == 2
