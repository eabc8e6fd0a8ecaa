"""One data set, in every format: the same fit, and the same predictions."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmtr

FIT = "--lambda-b 0.01 --lambda-l 0.05 --max-rank 1 --scale 255 --out model.npz --quiet"
# The library that each needs, and the options that it needs in a fit.
FORMATS = {
    "study.npz": ("numpy", ""),
    "@study_v6.mat": ("scipy", ""),
    "@study_v7.mat": ("scipy", ""),
    "@study_v73.mat": ("h5py", ""),
    "@study.rds": ("numpy", ""),
    "@study.RData": ("numpy", ""),
    "@write_csv2.csv --order columns": ("csv", "--shape 3x2"),
    "floats.tsv --order rows": ("csv", "--shape 3x2"),
    "study.xlsx": ("openpyxl", "--shape 3x2"),
    "png.csv": ("PIL", ""),
    "npy.csv": ("numpy", ""),
    "nii.csv": ("nibabel", ""),
}


def write(name, study):
    table = np.column_stack([study.y, study.groups.astype(int), study.X.reshape(24, 6)])
    header = ["y", "groups", "x_1_1", "x_1_2", "x_2_1", "x_2_2", "x_3_1", "x_3_2"]
    if name == "study.npz":
        X, groups = study.X.astype(np.uint8), study.groups.astype(int)
        np.savez(name, X=X, y=study.y, groups=groups)
    elif name == "floats.tsv":  # where the labels are 7.0, 8.0, ...
        rows = [["y", "groups", *"abcdef"], *table.tolist()]
        Path(name).write_text("\n".join("\t".join(map(str, row)) for row in rows))
    elif name == "study.xlsx":
        workbook = importlib.import_module("openpyxl").Workbook()
        for row in [header, *table.tolist()]:
            workbook.active.append(row)
        workbook.save(name)
    elif name[0] != "@":
        lines = ["file,y,groups"]
        for i, matrix in enumerate(study.X.astype(np.uint8)):
            lines.append(f"{i}.{name[:3]},{study.y[i]},{study.groups[i]}")
            if name == "png.csv":
                importlib.import_module("PIL.Image").fromarray(matrix).save(f"{i}.png")
            elif name == "nii.csv":
                nibabel = importlib.import_module("nibabel")
                nibabel.Nifti1Image(matrix, np.eye(4)).to_filename(f"{i}.nii")
            else:
                np.save(f"{i}.npy", matrix)
        Path(name).write_text("\n".join(lines))


def predictions(result):
    assert {row["known_group"] for row in result.rows} == {"1"}
    return [float(row["prediction"]) for row in result.rows]


@pytest.fixture(scope="module")
def library_fit(study):
    X = study.X / 255
    model = mmtr.MMTR(0.01, 0.05, max_rank=1).fit(X, study.y, study.groups)
    assert model.ranks_ == (1, 1)
    return model


@pytest.mark.parametrize("data", FORMATS)
def test_every_format_is_the_same(run, study, library_fit, data):
    library, options = FORMATS[data]
    pytest.importorskip(library)
    write(data.split()[0], study)

    run(f"fit {data} {options} {FIT}")
    model = mmtr.load("model.npz")
    assert_array_equal(model.coef_, library_fit.coef_)
    assert_array_equal(model.random_effects_, library_fit.random_effects_)

    # The model of this format on a MAT-file, and the reverse.
    expected = library_fit.fitted_values_
    assert_allclose(predictions(run("predict model.npz @study_v6.mat")), expected)
    run(f"fit @study_v6.mat {FIT}")
    assert_allclose(predictions(run(f"predict model.npz {data}")), expected)


def test_resizing_and_scale_are_remembered(run, study, library_fit):
    rest = {"y": study.y, "groups": study.groups}
    np.savez("large.npz", X=study.X.repeat(2, axis=1).repeat(5, axis=2), **rest)
    np.savez("unit.npz", X=study.X / 255, **rest)
    run(f"fit large.npz --resize 3x2 {FIT}")
    for data in ["large.npz", "@study_v7.mat", "unit.npz --scale 1"]:
        result = run(f"predict model.npz {data}")
        assert_allclose(predictions(result), library_fit.fitted_values_)
        assert "warning" not in result.err
    assert "give the --scale" in run("predict model.npz unit.npz").err


def test_a_model_saved_from_python(run, study):
    rng = np.random.default_rng(0)
    more = {"Z": rng.normal(size=(24, 2)), "covariates": rng.normal(size=(24, 2))}
    groups = study.groups.astype(int)
    model = mmtr.MMTR(1, 0, random_intercept=True).fit(study.X, study.y, groups, **more)
    mmtr.save(model, "model.npz")
    np.savez("new.npz", X=study.X, groups=study.groups, **more)
    assert_allclose(predictions(run("predict model.npz new.npz")), model.fitted_values_)
    model.fit(study.X, study.y, groups, **more, axis_labels=[[1, 2, 3], [1, 2]])
    assert run("summary model.npz").out.startswith(model.summary())


def test_z_and_categories_from_r_to_a_table(run, study):
    names = "--x images --y score --groups id"
    assert "sex=M" in run(f"fit @nested.RData {names} --random-intercept {FIT}").out
    expected = predictions(run("predict model.npz @nested.RData"))
    X = study.X[2].ravel().tolist()
    Path("new.csv").write_text(
        "images,Sex,Age,ID,z1,z2,p1,p2,p3,p4,p5,p6\n"
        + ",".join(map(str, [1, "M", 30, 9, X[0], X[2], *X]))
    )
    result = run("predict model.npz new.csv --order rows")
    assert_allclose(predictions(result), expected[2:3])
