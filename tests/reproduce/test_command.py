"""Every target at a tiny size, and what the harness promises about its numbers."""

import csv
import json
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest

from mmtr.datasets import make_mmtr
from mmtr.reproduce import _cli, _experiments, _methods, _protocol, _store
from mmtr.reproduce._cells import Cell, agrees, published
from mmtr.reproduce._quiet import no_warnings
from mmtr.reproduce._render import Table

COLUMNS = "table,n,m,metric,method,mean,sd,reps,published_mean,published_sd,agrees"
QUICK = "table5 --methods gee-eq,quasi --reps 2"


def run(command, out, *more):
    return _cli.main([*command.split(), "--out", str(out), *(more or ("--jobs", "1"))])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def calls(monkeypatch):
    """The tasks that are run."""
    tasks = []
    original = _experiments.run
    monkeypatch.setattr(
        _experiments,
        "run",
        lambda setup, task: tasks.append(task) or original(setup, task),
    )
    return tasks


@pytest.fixture
def first_scenario_only(monkeypatch):
    for name, target in _protocol.TARGETS.items():
        studies = tuple(
            study._replace(scenarios=study.scenarios[:1]) for study in target.studies
        )
        monkeypatch.setitem(_protocol.TARGETS, name, replace(target, studies=studies))


@pytest.fixture
def small_fits(monkeypatch, first_scenario_only):
    """Matrices of 4 x 4, two folds, and the upper end of the paper's grids."""
    for name, target in _protocol.TARGETS.items():
        studies = tuple(study._replace(shape=(4, 4)) for study in target.studies)
        monkeypatch.setitem(_protocol.TARGETS, name, replace(target, studies=studies))
    build = _methods.build

    def cheaper(*arguments):
        model = build(*arguments)
        if hasattr(model, "lambdas_l"):
            model.lambdas_b = model.lambdas_b[-2:]
            model.lambdas_l = model.lambdas_l[-2:]
        if hasattr(model, "cv"):
            model.cv = 2
        return model

    monkeypatch.setattr(_methods, "build", cheaper)


@pytest.mark.slow
def test_all_targets(tmp_path, small_fits, calls, capsys):
    pytest.importorskip("matplotlib")
    faces = make_mmtr(14, [12, 5] * 7, (4, 4), 1, random_state=0)
    np.savez(tmp_path / "faces.npz", X=faces.X, y=faces.y, groups=faces.groups)
    assert (
        run(
            "all --reps 1 --splits 1 --jobs 1",
            tmp_path,
            "--data",
            str(tmp_path / "faces.npz"),
        )
        == 0
    )
    # Four studies and the faces, six methods each: later targets reuse the fits.
    assert len(calls) == len(set(calls)) == 30
    for number in range(1, 8):
        assert (tmp_path / f"table{number}.csv").read_text().startswith(COLUMNS + "\n")
        assert "MMTRCV (ours)" in (tmp_path / f"table{number}.md").read_text()
        assert "seed 0" in (tmp_path / f"table{number}.tex").read_text()
        for row in rows(tmp_path / f"table{number}.csv"):
            assert float(row["mean"]) > 0
            assert (row["published_mean"] == "") == (row["method"] == "MMTRCV")
    for name in ("figure1", "figure-s1", "figure-s2"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert {
        row["agrees"]
        for row in rows(tmp_path / "table7.csv")
        if row["metric"] == "MSPE"
    } == {""}
    assert "The response differs from the paper's" in capsys.readouterr().out


def test_without_data_all_goes_on(tmp_path, first_scenario_only, capsys):
    assert run("all --reps 1 --methods gee-eq", tmp_path) == 0
    assert "Skipped table7, which needs --data" in capsys.readouterr().out
    assert (tmp_path / "table6.csv").exists()
    assert run("table7", tmp_path) == 1
    assert "lfw_attributes.txt" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["MMTR", "GEE eq.", "Quasi"])
@pytest.mark.slow
def test_cells_agree_with_the_paper(method):
    setup = _experiments.Setup(seed=0, exact=False)
    records = [
        _experiments.run(
            setup, _experiments.Task(_protocol.CASE_1, 54, 6, rep, method)
        )[1]
        for rep in range(10)
    ]
    for table, metric in [(1, "B"), (1, "Lambda"), (3, "Sigma1"), (3, "Sigma2")]:
        if metric in records[0]:
            assert agrees(
                table,
                [r[metric] for r in records],
                *published()[table, 54, 6, metric, method],
            )


def test_agreement_is_three_standard_errors_and_the_rounding():
    values = np.tile([-0.1, 0.1], 50)
    bound = 3 * np.sqrt(np.var(values, ddof=1) / 100 + 0.2**2 / 100) + 0.05
    assert agrees(1, list(1.1 + bound - 1e-6 + values), 1.1, 0.2)
    assert not agrees(1, list(1.1 + bound + 1e-6 + values), 1.1, 0.2)


@pytest.mark.slow
def test_numbers_do_not_depend_on_jobs_or_on_resuming(tmp_path, monkeypatch):
    assert run(QUICK, tmp_path / "parallel", "--jobs", "2") == 0
    original = _experiments.run
    done = []

    def interrupted(setup, task):
        done.append(task)
        if len(done) == 6:
            raise KeyboardInterrupt
        return original(setup, task)

    monkeypatch.setattr(_experiments, "run", interrupted)
    assert run(QUICK, tmp_path) == 130
    (store,) = (tmp_path / "replications").iterdir()
    store.write_text(store.read_text()[:-9])  # the last record is cut short
    assert run(QUICK, tmp_path) == 0
    assert len(done) == 6 + 16 - 4
    assert (tmp_path / "table5.csv").read_text() == (
        tmp_path / "parallel/table5.csv"
    ).read_text()


def test_other_settings_and_versions_are_not_mixed_in(tmp_path, calls, monkeypatch):
    command = "table5 --methods gee-eq --reps 1"
    for options in ("", "", " --seed 1", " --exact"):
        run(command + options, tmp_path)
    monkeypatch.setattr(_store, "version", lambda name: "99")
    run(command, tmp_path)
    assert len(calls) == 4 * 4
    first = [
        json.loads(path.read_text().split("\n")[1])[1]["B"]
        for path in (tmp_path / "replications").iterdir()
    ]
    assert len(set(first)) == 2  # only the seed changes this method


def test_a_failed_fit_is_counted_shown_and_tried_again(tmp_path, monkeypatch, capsys):
    build = _methods.build
    with monkeypatch.context() as patch:
        patch.setattr(
            _methods,
            "build",
            lambda *a: build(*a).set_params(cv=0 if a[0] == "Quasi" else 10),
        )
        assert run(QUICK, tmp_path) == 1
    assert "8 fits of Quasi failed" in capsys.readouterr().out
    assert "2 failed" in (tmp_path / "table5.md").read_text()
    assert {
        (r["reps"], r["agrees"])
        for r in rows(tmp_path / "table5.csv")
        if r["method"] == "Quasi"
    } == {("0", "False")}
    assert run(QUICK, tmp_path) == 0


def test_exact_means_cold_starts_without_acceleration():
    model = _methods.build("MMTR", faces=False, exact=True, seed=0)
    assert (model.warm_path, model.accelerate) == (False, False)


def test_notes_stay_text():
    cell = Cell(7, None, None, "R2", "MMTR", 0.8, 0.1, 2, 0.84, 0.012, True, 0)
    table = Table("Title", [cell], [r"50% of \input{x} <b>|"])
    assert (
        r"50\% of \textbackslash{}input\{x\} \textless{}b\textgreater{}"
        in table.latex()
    )
    assert r"\<b\>\|" in table.markdown()


def test_list_explains_targets_and_options(capsys):
    assert _cli.main(["list"]) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in [*_protocol.TARGETS, "--scheduler", "--exact"])


@pytest.mark.parametrize(
    "options", ["--reps 0", "--jobs 0", "--seed -1", "--methods lme5", "--splits x"]
)
def test_bad_options_are_named(options, capsys):
    with pytest.raises(SystemExit):
        _cli.main(["table1", *options.split()])
    assert f"argument {options.split()[0]}" in capsys.readouterr().err


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(
    tmp_path, first_scenario_only, capsys, monkeypatch, is_terminal
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    run("table1 --reps 1 --methods quasi", tmp_path)
    assert ("case1" in capsys.readouterr().err) == is_terminal


def test_overlapping_tasks_stay_silent_and_restore_the_filters(recwarn):
    before = list(warnings.filters)
    first = no_warnings()
    first.__enter__()
    with no_warnings():
        first.__exit__(None, None, None)  # as a task on another thread may end
        warnings.warn("from the second task", stacklevel=1)
    assert not recwarn and warnings.filters == before
