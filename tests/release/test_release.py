"""Programs written against release 0.1, and the files that it saved, keep working."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import surface
from helpers import ROOT, assert_close

import mmtr
from mmtr._cli import main

FOLDER = ROOT / "tests/data/release_0_1"
RELEASE = json.loads((FOLDER / "surface.json").read_text())


def assert_results(model, name, kind, tol):
    found = surface.results(model, surface.problem(name))
    for key, value in RELEASE["fits"][f"{name}-{kind}"].items():
        error = np.linalg.norm(np.subtract(found[key], value).ravel())
        assert error <= tol * max(np.linalg.norm(np.ravel(value)), 1e-3), key


def test_signatures_only_gain_keywords_with_defaults():
    today = surface.signatures()
    for name, parameters in RELEASE["signatures"].items():
        kept = [parameter for parameter in today[name] if parameter in parameters]
        assert kept == parameters, name
        for added, kind, default in today[name]:
            if [added, kind, default] not in parameters:
                assert kind == "KEYWORD_ONLY", (name, added)
                assert "_empty" not in default, (name, added)


def test_every_flag_is_still_there():
    today = surface.flags()
    for command, flags in RELEASE["flags"].items():
        assert set(flags) <= set(today[command])
    assert "--holdout" in RELEASE["flags"]["fit"]


@pytest.mark.parametrize("kind", surface.ESTIMATORS)
@pytest.mark.parametrize("name", surface.PROBLEMS)
def test_seeded_fits_give_the_released_results(name, kind):
    model = surface.ESTIMATORS[kind]()
    if kind == "tuned":
        model.set_params(mean="sparse", isotropic=False)
    with warnings.catch_warnings(action="ignore" if kind == "plain" else None):
        model.fit(**surface.problem(name))
    assert set(RELEASE["fits"][f"attributes-{kind}"]) <= set(surface.attributes(model))
    assert_results(model, name, kind, tol=1e-3 if kind == "tuned" else 1e-6)


@pytest.mark.parametrize("kind", surface.ESTIMATORS)
def test_saved_models_open_whole_and_save_again(kind, tmp_path):
    model = mmtr.load(FOLDER / f"{kind}.mmtr")
    kept = set(RELEASE["fits"][f"attributes-{kind}"]) - {"fitted_values_"}
    assert all(hasattr(model, name) for name in kept)
    assert_results(model, "own_z", kind, tol=1e-10)
    mmtr.save(model, tmp_path / "again.mmtr")
    assert_results(mmtr.load(tmp_path / "again.mmtr"), "own_z", kind, tol=1e-10)


def test_a_model_saved_by_the_command_predicts_as_it_did(tmp_path):
    out = tmp_path / "predictions.csv"
    files = [str(FOLDER / "command.mmtr"), str(FOLDER / "study.csv")]
    assert main(["predict", *files, "--out", str(out)]) == 0
    now = pd.read_csv(out)
    then = pd.read_csv(FOLDER / "predictions.csv")
    assert list(now["group"]) == list(then["group"])
    for column in ("prediction", "std"):
        assert_close(now[column].to_numpy(), then[column].to_numpy(), 1e-10)
