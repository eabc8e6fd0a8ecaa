import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from mmtr.reproduce._lfw import load_faces

# The images that each person has in the folder, and those that have attributes.
PEOPLE = {
    "Person A": (13, 12),
    "Person B": (4, 4),
    "Person C": (5, 3),
    "Person D": (51, 51),
    "Person E": (51, 50),
    "Person F": (3, 6),
}
KEPT = {"Person A": 12, "Person B": 4, "Person E": 50}


@pytest.fixture(scope="module")
def lfw(tmp_path_factory):
    image_module = pytest.importorskip("PIL.Image")
    root = tmp_path_factory.mktemp("lfw")
    rng = np.random.default_rng(0)
    attributes = {}
    for person, (n_images, n_rows) in PEOPLE.items():
        name = person.replace(" ", "_")
        (root / "images" / name).mkdir(parents=True)
        for number in range(1, n_images + 1):
            image = image_module.fromarray(rng.integers(0, 256, (50, 50, 3), np.uint8))
            image.save(root / "images" / name / f"{name}_{number:04}.jpg")
        for number in range(1, n_rows + 1):
            attributes[person, number] = (rng.normal() + rng.normal(size=3)) * [
                1,
                -9,
                3,
            ]
    rows = [[*key, *values.tolist()] for key, values in reversed(attributes.items())]
    rows.insert(0, ["person", "imagenum", "Male", "Black Hair", "5 o' Clock Shadow"])
    for file, start, delimiter in [
        ("original.txt", "# Descriptions of faces, in a comment\n#\t", "\t"),
        ("table.csv", "", ","),
    ]:
        lines = (delimiter.join(map(str, row)) + "\n" for row in rows)
        (root / file).write_text(start + "".join(lines))
    return root, attributes


@pytest.mark.parametrize("file", ["original.txt", "table.csv"])
def test_folder_is_prepared_as_in_the_paper(lfw, file):
    root, attributes = lfw
    faces = load_faces(root / "images", root / file)
    assert faces.from_attributes
    assert np.bincount(faces.groups).tolist() == list(KEPT.values())

    values = [attributes[p, k + 1] for p, n in KEPT.items() for k in range(n)]
    scores = PCA(1).fit_transform(scale(values))[:, 0] * np.sqrt(65 / 66)
    np.testing.assert_allclose(faces.y, scores, atol=1e-12)

    path = root / "images/Person_B/Person_B_0002.jpg"
    with pytest.importorskip("PIL.Image").open(path) as image:
        grey = np.asarray(image) @ [0.3, 0.59, 0.11] / 255
    kept = np.floor(np.arange(32) * 50 / 32).astype(int)
    np.testing.assert_allclose(faces.X[13], grey[kept][:, kept])


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.float32, 1)])
def test_npz(tmp_path, dtype, white):
    X = np.full((16, 16, 16), white, dtype)
    groups = np.repeat(["b", "a"], [12, 4])
    np.savez(tmp_path / "faces.npz", X=X, y=np.arange(16), groups=groups)
    faces = load_faces(tmp_path / "faces.npz", None)
    assert not faces.from_attributes
    assert faces.X.dtype == float and (faces.X == 1).all()
    assert faces.y.tolist() == list(range(16))
    assert np.bincount(faces.groups).tolist() == [12, 4]


def test_wrong_inputs_are_explained(lfw, tmp_path):
    root, _ = lfw
    (tmp_path / "gap.csv").write_text(
        "person,imagenum,Male\n"
        + "".join(f"Person B,{k},{k if k != 3 else ''}\n" for k in range(1, 5))
    )
    for data, attributes, message in [
        (root / "images", None, "needs --attributes"),
        (root / "table.csv", root / "table.csv", "needs a folder"),
        (tmp_path / "absent", root / "table.csv", "does not exist"),
        (tmp_path, root / "table.csv", "nobody with 4 to 50 images"),
        (root / "images", tmp_path / "gap.csv", "'Male', row 4: a value is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_faces(data, attributes)
