"""Each exported file is read back by the program that it is for."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import mmtr
from mmtr._model_file import archive

ROWS = ["=1+1", "Fz, left", "Öz"]
COLUMNS = ["-0.5", "α"]  # noqa: RUF001
QUICK = "--lambda-b 0 --lambda-l 0 --max-rank 0"
AFFINE = np.array([[-2, 0, 0, 30], [0, 3, 0.5, -8], [0, 0, 4, 5], [0, 0, 0, 1.0]])
# Each program rebuilds the linear predictor from the file, for X = 1, 2, ..., 6 in
# column-major order, age 2, the third group and the second item.
X_NEW = np.arange(1.0, 7).reshape(3, 2, order="F")
IN_R = """
e <- readRDS("e.rds"); X <- matrix(1:6, 3); g <- e$groups[3]
eta <- e$intercept + sum(e$B * X) + 2 * e$covariate_coef[["age"]] +
  e$random_intercepts[[g]] + sum(e$random_effects[g, , ] * (X - e$Z_center)) +
  e$extra_effects1[["i1"]]
stopifnot(is.logical(e$masked), identical(rownames(e$Sigma2), colnames(e$B)))
cat(sprintf("%.17g", c(eta, e$Sigma1[1, 2])), e$family, sep = "\\n")
writeLines(unlist(dimnames(e$B)), useBytes = TRUE)
"""
IN_OCTAVE = """
load e.mat; X = reshape(1:6, 3, 2);
slopes = squeeze(random_effects(3, :, :)) .* (X - Z_center);
eta = intercept + B(:)' * X(:) + 2 * covariate_coef + random_intercepts(3) + ...
  sum(slopes(:)) + extra_effects1(strcmp(extra_groups1, 'i1'));
printf('%.17g\\n', eta, Sigma1(1, 2));
printf('%s\\n', family, B_names1{:}, B_names2{:});
"""


@pytest.fixture(scope="module")
def trained():
    data = mmtr.datasets.make_mmtr(12, 15, (3, 2), rank=1, random_state=0)
    rng = np.random.default_rng(0)
    items = np.arange(180) % 5
    return mmtr.GeneralizedMMTR(max_rank=1, random_intercept=True).fit(
        data.X + 1,
        data.y + items + rng.normal(size=12)[data.groups],
        [f"s{group}" for group in data.groups],
        covariates=pd.DataFrame({"age": rng.normal(size=180)}),
        extra_groups=pd.DataFrame({"item": [f"i{item}" for item in items]}),
        axis_labels=[ROWS, [-0.5, COLUMNS[1]]],
    )


@pytest.fixture
def model(run, trained):
    mmtr.save(trained, "m.npz")
    return trained


def predicted(model):
    return model.predict(
        X_NEW[None], model.groups_[2:3], covariates=[[2]], extra_groups=["i1"]
    )[0]


def test_csv_has_a_row_for_each_entry(run, model):
    run("export m.npz --out e.csv")
    with open("e.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["axis1"], row["axis2"]) for row in rows] == [
        (first, second) for first in ["'=1+1", *ROWS[1:]] for second in COLUMNS
    ]
    assert_array_equal([float(row["B"]) for row in rows], model.coef_.ravel())
    assert_array_equal([float(row["std"]) for row in rows], model.coef_std_.ravel())


def test_csv_takes_the_headings_of_a_long_table(run):
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [range(20), ["Fz", "Cz"], ["early", "late"]], names=["trial", "@site", "time"]
    ).to_frame(index=False)
    table = table.assign(value=rng.normal(size=80), y=table.trial % 7)
    table.assign(groups=table.trial // 5).to_csv("t.csv", index=False)
    run(f"fit t.csv --long=@site,time --out m.npz {QUICK}")
    run("export m.npz --out e.csv")
    assert list(pd.read_csv("e.csv")) == ["'@site", "time", "B", "std", "masked"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", {"axis2 (ms)": [-20, -10, 0]}),
        (
            "--bin 2",
            {
                "axis2 (ms)": [-15, 0],
                "axis2 from (ms)": [-20, 0],
                "axis2 to (ms)": [-10, 0],
            },
        ),
    ],
)
def test_csv_has_times_as_numbers(run, options, expected):
    rng = np.random.default_rng(0)
    times = ["-20 ms", "-10 ms", "0 ms"]
    X = rng.normal(size=(20, 2, 3))
    np.savez("d.npz", X=X, y=rng.normal(size=20), rows=["-1 back", "007"], times=times)
    labels = "--labels rows --labels times"
    run(f"fit d.npz --no-groups {labels} {options} --out m.npz {QUICK}")
    run("export m.npz --out e.csv")
    with open("e.csv", newline="") as file:
        headings = next(csv.reader(file))
        rows = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    assert headings[:5] == ["axis1", "axis2 (ms)", "B", "std", "masked"]
    assert set(columns["axis1"]) == {"'-1 back", "007"}
    for heading, values in expected.items():
        assert list(columns[heading]) == values * 2


def read_npz():
    return dict(np.load("e.npz", allow_pickle=False))


def read_mat():
    return loadmat("e.mat", squeeze_me=True)


def read_rds():
    return pytest.importorskip("rdata").read_rds("e.rds")


@pytest.mark.parametrize(
    ("suffix", "read"), [("npz", read_npz), ("mat", read_mat), ("rds", read_rds)]
)
def test_python_reads_the_estimates(run, model, suffix, read):
    run(f"export m.npz --out e.{suffix}")
    found = read()
    for name, value in {
        "B": model.coef_,
        "B_std": model.coef_std_,
        "B_names1": ROWS,
        "Z_names2": COLUMNS,
        "Sigma1": model.covariances_[0],
        "Sigma2": model.covariances_[1],
        "random_scale": model.random_scale_,
        "tau2": model.tau2_,
        "groups": model.groups_,
        "random_effects": model.random_effects_,
        "random_intercepts": model.random_intercepts_,
        "intercept_variance": model.intercept_variance_,
        "extra_variances": model.extra_variances_,
        "extra_effects1": model.extra_effects_[0],
    }.items():
        assert_array_equal(np.asarray(found[name]), value, err_msg=name)


@pytest.mark.parametrize(
    ("suffix", "command"),
    [
        ("rds", ["Rscript", "--vanilla", "-e", IN_R.strip()]),
        ("mat", ["octave", "--no-gui", "--norc", "--quiet", "--eval", IN_OCTAVE]),
    ],
    ids=["R", "Octave"],
)
def test_another_program_predicts_from_the_file(run, model, suffix, command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    run(f"export m.npz --out e.{suffix}")
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60)
    assert result.returncode == 0, result.stderr
    eta, covariance, *texts = result.stdout.splitlines()
    assert float(eta) == pytest.approx(predicted(model))
    assert float(covariance) == model.covariances_[0][0, 1]
    assert texts == ["gaussian", *ROWS, *COLUMNS]


@pytest.mark.parametrize("name", ["command", "grid", "plain", "reml", "rows", "tuned"])
def test_a_file_of_release_0_1(run, name):
    path = ROOT / f"tests/data/release_0_1/{name}.mmtr"
    run(f"export {path} --out e.npz")
    assert_array_equal(read_npz()["B"], mmtr.load(path).coef_)
    assert read_npz()["B_names1"][0] == "1"


@pytest.mark.parametrize("suffix", ["csv", "mat", "rds", "npz"])
def test_classes_of_vectors_without_groups(run, suffix):
    X = np.random.default_rng(0).normal(size=(60, 3))
    np.savez("d.npz", X=X, y=np.where(X[:, 0] > X[::-1, 1], "yes", "no"))
    run("fit d.npz --no-groups --family binomial --lambda-b 0 --rho 0 --out m.npz")
    run(f"export m.npz --out e.{suffix}")
    readers = {"npz": read_npz, "mat": read_mat, "rds": read_rds}
    found = pd.read_csv("e.csv") if suffix == "csv" else readers[suffix]()
    assert_allclose(np.asarray(found["B"]), mmtr.load("m.npz").coef_)
    assert "groups" not in found
    assert suffix == "csv" or list(found["classes"]) == ["no", "yes"]


@pytest.fixture
def nibabel():
    return pytest.importorskip("nibabel")


def fit_volumes(run, nibabel, grid, options, in_one_file=True):
    """y depends on the voxel (2, 0, 0) alone."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(*grid, 120))
    table = pd.DataFrame({"y": 9 * X[2, 0, 0] + rng.normal(size=120)})
    parts = {"x.nii": X} if in_one_file else {f"{j}.nii": X[..., j] for j in range(120)}
    for name, part in parts.items():
        image = nibabel.Nifti1Image(part, None)
        image.set_sform(AFFINE, code="mni")
        image.header.set_xyzt_units("mm")
        image.to_filename(name)
    if not in_one_file:
        table["file"] = list(parts)
    table.assign(groups=np.arange(120) // 30).to_csv("t.csv", index=False)
    x = "x.nii" if in_one_file else "file"
    run(f"fit t.csv --x {x} --out m.npz {QUICK} {options}")
    return mmtr.load("m.npz").coef_


@pytest.mark.parametrize("in_one_file", [True, False])
@pytest.mark.parametrize(
    ("grid", "options", "places"),
    [
        ((4, 3, 2), "", [[0, 1, 2, 3], [0, 1, 2], [0, 1]]),
        ((4, 3, 2), "--bin 2x2x1", [[0, 0, 1, 1], [0, 0, 1], [0, 1]]),
        ((6, 3, 2), "--resize 3x1x2", [[0, 0, 1, 1, 2, 2], [0, 0, 0], [0, 1]]),
        ((6, 3, 2), "--resize 3x3x2 --bin 2", [[0, 0, 1, 1, 2, 2], [0, 1, 2], [0, 0]]),
        ((4, 3, 1), "--bin 1x2", [[0, 1, 2, 3], [0, 0, 1]]),
    ],
)
def test_a_volume_is_on_the_inputs_grid(
    run, nibabel, grid, options, places, in_one_file
):
    B = fit_volumes(run, nibabel, grid, options, in_one_file)
    run("export m.npz --out e.nii.gz")
    image = nibabel.load("e.nii.gz")
    assert_array_equal(image.affine, AFFINE)
    assert image.header["sform_code"] == 4 and image.header.get_xyzt_units()[0] == "mm"
    assert_array_equal(image.get_fdata(), B[np.ix_(*places)].reshape(grid))
    assert image.get_fdata()[2, 0, 0] == B.max()


def test_masked_voxels_are_zero(run, nibabel):
    mask = np.ones((4, 3, 2))
    mask[0] = 0
    nibabel.Nifti1Image(mask, AFFINE).to_filename("mask.nii")
    fit_volumes(run, nibabel, mask.shape, "--mask mask.nii")
    run("export m.npz --out e.nii")
    assert_array_equal(nibabel.load("e.nii").get_fdata() != 0, mask)


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("e.xlsx", "must end in one of .csv"),
        ("e.nii.gz", "does not know where its voxels lie"),
        ("m.npz", "also uses that file"),
    ],
)
def test_a_refusal_leaves_the_old_file(run, model, out, message):
    Path(out).touch()
    before = Path(out).read_bytes()
    assert message in run(f"export m.npz --out {out}", status=1).err
    assert Path(out).read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        {"space": {"grid": [2000, 2000, 2000]}},
        {"stored_shape": [2000, 2000, 2000]},
        {"shape": [2000, 2000, 2000]},
        {"masked": [[0, 24], [0, 24]]},
        {"names": ["a", "b"]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_sizes_in_a_recipe_are_held_to_the_model(run, nibabel, change):
    fit_volumes(run, nibabel, (4, 3, 2), "")
    header, arrays = archive.read("m.npz")
    x = header["command_line"]["x"]
    x |= change | {"space": x["space"] | change.get("space", {})}
    archive.write("m.npz", header, arrays)
    assert "entry is damaged" in run("export m.npz --out e.nii", status=1).err
