"""What R's files say beyond their numbers. write.R of tests/data/io made them."""

import gzip
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mmtr._io.formats import r_compression
from mmtr._io.formats.r import read_r
from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study
from mmtr._io.study.release_0_2 import RELEASE_0_2
from mmtr._utils.warnings import DataWarning

pytestmark = pytest.mark.filterwarnings("error::mmtr._utils.warnings.DataWarning")


@pytest.fixture
def read(fixtures):
    def read(fitted=None, name="named.rds", **options):
        return read_study(fixtures / name, ReadOptions(**options), fitted)

    return read


def test_models_and_results_in_a_workspace_are_passed_over(read, study):
    with pytest.warns(DataWarning, match="'results/covariates' is apart from the data"):
        data = read(name="models.RData")
    assert_array_equal(data.X, study.X)
    assert_array_equal(data.y, study.y)
    assert data.Z is None and not data.coded_covariates
    data = read(name="models.RData", z="results$z", covariates=["d$age"])
    assert_array_equal(data.Z[:, 0], study.age)


def test_a_workspace_with_a_plot(tmp_path):
    script = """X <- diag(3)[, 1:2]; y <- 1:3; groups <- y
        library(ggplot2); plot <- ggplot(data.frame(y), aes(y, y)) + geom_point()
        save.image("a.RData")"""
    if not shutil.which("Rscript") or subprocess.call(
        ["Rscript", "-e", script], cwd=tmp_path
    ):
        pytest.skip("needs R with ggplot2")
    assert_array_equal(read_study(tmp_path / "a.RData", ReadOptions()).X, np.eye(3, 2))


def test_members_of_an_unnamed_list(read, study):
    data = read(name="unnamed.rds", x="[[1]]", y="2", groups="[[3]]")
    assert_array_equal(data.y, study.y)
    assert_array_equal(read(data.recipe, name="unnamed.rds").X, study.X)


def test_dimnames_line_up_new_data(read, study):
    recipe = read().recipe
    assert recipe.x.labels == (["Fz", "Cz", "Pz"], ["alpha", "beta"])
    assert_array_equal(read(recipe, x="shuffled").X, study.X)
    assert_array_equal(read(x="each").X, study.X)
    with pytest.raises(ValueError, match="needs 'Pz' once each, as the model has"):
        read(recipe, x="renamed")
    assert_array_equal(read(recipe, x="renamed", labels=["Fz,Cz,Pz"]).X, study.X)


def test_given_labels_line_up_new_data(read, study):
    recipe = read(name="study.rds", labels=["Fz,Cz,Pz", "alpha,beta"]).recipe
    assert_array_equal(read(recipe, x="shuffled").X, study.X)
    with pytest.raises(ValueError, match="--labels has 2 names for axis 1"):
        read(labels=["alpha,beta"])


def test_no_covariate_is_lost_for_its_name(read, study):
    age, male = study.age, study.male
    for name, expected in {
        "partly": {
            "age": age,
            "covariates2": age**2,
            "male": male,
            "age.4": age * male,
        },
        "slashed": {"waist/hip": age, "male": male},
    }.items():
        fit = read(covariates=[name])
        for data in [fit, read(fit.recipe)]:
            assert list(data.coded_covariates) == list(expected)
            assert_array_equal(
                list(data.coded_covariates.values()), list(expected.values())
            )


def test_times_are_numbers_in_the_fitted_unit(read, study):
    data = read(covariates=["day", "hours"])
    expected = [19723 + study.age, study.age]
    assert_array_equal(list(data.coded_covariates.values()), expected)
    new = read(data.recipe, covariates=["moment", "minutes"])
    assert_array_equal(list(new.coded_covariates.values()), expected)
    assert len(read(covariates=["visit"]).coded_covariates) == len(set(study.age)) - 1


def test_a_large_number_is_one_label(read, study):
    assert_array_equal(read(groups="large").groups, (study.subject * 10**5).astype(str))


def test_a_factor_or_logical_response(read, study):
    for name, classes in [("sex", ("M", "F")), ("is_male", ("TRUE", "FALSE"))]:
        y = read(y=name, family="binomial").y
        assert_array_equal(y, np.where(study.male, *classes))


def test_an_old_model_gets_the_covariates_that_it_was_fitted_to(read, study):
    """The first reader took the last column of a name, and made categories of dates."""
    old = replace(read().recipe, version=1, covariates={"age": None, "": None})
    data = read(old, covariates=["partly"])
    expected = [study.age * study.male, study.age**2]
    assert_array_equal(list(data.coded_covariates.values()), expected)
    days = sorted(set((np.datetime64("2024-01-01") + study.age).astype(str)))
    data = read(replace(old, covariates={"day": days}))
    assert_array_equal(data.coded_covariates[f"day={days[1]}"], study.age == 21)


def test_numbers_as_text_are_spelled_as_r_shows_them(fixtures):
    variables = read_r(fixtures / "deferred.rds")
    for name, shown in {
        "numbers": "0.3 0.333333333333333 1e+05 123456 1e-04 1.5e-10 1e+15 0 -Inf None",
        "without_exponents": "100000 0.0001 1e+15",
        "integers": "100000 None",
    }.items():
        assert list(map(str, variables[name,]().values)) == shown.split()
    old = RELEASE_0_2.read_r(fixtures / "deferred.rds")
    assert old["numbers",]().values[0] == "0.30000000000000004"
    assert old["integers",]().values[0] == "1e+05"


def test_objects_that_are_not_used_take_no_memory(read, study):
    """Among them are 80 MB of zeros, 1:1e15, and lists nested 2000 deep."""
    tracemalloc.start()
    try:
        data = read(name="deferred.rds")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(data.X, study.X)
    assert peak < 5e7


def test_a_file_is_not_unpacked_to_a_full_disk(read, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**7))
    with pytest.raises(ValueError, match=r"deferred\.rds: unpacking it .* TMPDIR"):
        read(name="deferred.rds")


def test_zstd(fixtures, study, tmp_path, monkeypatch):
    zstd = pytest.importorskip(r_compression._ZSTD)
    path = tmp_path / "a.rds"
    with zstd.open(path, "wb") as file:
        file.write(gzip.decompress((fixtures / "study.rds").read_bytes()))
    assert_array_equal(read_study(path, ReadOptions()).X, study.X)
    monkeypatch.setitem(sys.modules, r_compression._ZSTD, None)
    with pytest.raises(ImportError, match=r"compressed with zstd.*\[io\]"):
        read_study(path, ReadOptions())
