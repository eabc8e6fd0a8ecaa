import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmtr._io.dataset import read_dataset
from mmtr._io.images import read_files
from mmtr._io.layout import Layout

Image = pytest.importorskip("PIL.Image")
GREY = np.arange(0, 240, 10, dtype=np.uint8).reshape(4, 6)


def save(path, array, **options):
    Image.fromarray(array).save(path, **options)
    return path


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
def test_grey_pixels_keep_their_values(tmp_path, mode):
    Image.fromarray(GREY).convert(mode).save(tmp_path / "a.png")
    assert_array_equal(read_files([tmp_path / "a.png"], None)[0], GREY)


def test_colour_depth_and_rotation(tmp_path):
    colour = np.dstack([GREY, GREY[::-1], GREY // 2])
    grey = read_files([save(tmp_path / "colour.bmp", colour)], None)[0]
    assert_allclose(grey, colour @ [0.3, 0.59, 0.11])

    deep = save(tmp_path / "deep.png", GREY.astype(np.uint16) * 257)
    assert read_files([deep], None).max() == 230 * 257
    with pytest.raises(ValueError, match=r"8-bit image, but .* 16 bits"):
        read_files([deep, tmp_path / "colour.bmp"], None)

    exif = Image.Exif()
    exif[0x0112] = 6  # to be shown a quarter turn clockwise
    turned = save(tmp_path / "turned.png", GREY, exif=exif)
    assert_array_equal(read_files([turned], None)[0], np.rot90(GREY, -1))


def test_sizes_differ_unless_resized(tmp_path):
    paths = [save(tmp_path / "a.png", GREY), save(tmp_path / "b.png", GREY[::2, ::2])]
    with pytest.raises(ValueError, match=r"b\.png is 2x3, but .* is 4x6.*--resize"):
        read_files(paths, None)
    assert_array_equal(read_files(paths, (2, 3)), [GREY[::2, ::2]] * 2)
    with pytest.raises(ValueError, match="numbers of axes differ"):
        read_files(paths, (2, 2, 2))
    with pytest.raises(ValueError, match="GiB"):
        read_files(paths, (10**8, 10**8))


def test_a_stack_of_frames_is_not_cut_to_its_first(tmp_path):
    more = [Image.fromarray(GREY + 1)]
    path = save(tmp_path / "a.tif", GREY, save_all=True, append_images=more)
    with pytest.raises(ValueError, match="several frames"):
        read_files([path], None)


def test_nifti(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    volume = GREY.reshape(2, 3, 4)
    scaled = nibabel.Nifti1Image(volume // 10, np.eye(4))
    scaled.header.set_slope_inter(10, 0)
    images = {
        "a.nii.gz": scaled,
        "b.nii": nibabel.Nifti2Image(volume[..., None], np.eye(4)),
        "mirrored.nii": nibabel.Nifti1Image(volume, np.diag([-1, 1, 1, 1])),
    }
    for name, image in images.items():
        image.to_filename(tmp_path / name)
    paths = [tmp_path / name for name in images]
    assert_array_equal(read_files(paths[:2], None), [volume] * 2)
    with pytest.raises(ValueError, match=r"LAS orientation, but .* RAS"):
        read_files(paths, None)


def test_a_column_of_paths(tmp_path):
    (tmp_path / "my scans").mkdir()
    save(tmp_path / "my scans/a.png", GREY)
    table = tmp_path / "table.csv"
    table.write_text("file,y,groups\n,1,a\nmy scans\\a.png,2,b\n")
    with pytest.raises(ValueError, match="'file', row 2: a value is missing"):
        read_dataset(table, Layout())
    data = read_dataset(table, Layout(drop_missing=True, resize=(2, 2), scale=10))
    assert (data.X.tolist(), data.y.tolist()) == ([[[0, 3], [12, 15]]], [2])

    table.write_text("path\nmy scans/a.png\n")
    assert_array_equal(read_dataset(table, Layout(), data.recipe).X, data.X)
    table.write_text("path\nmy scans/a.png\nb.png\n")
    with pytest.raises(ValueError, match=r"row 3: there is no file .*b\.png"):
        read_dataset(table, Layout(), data.recipe)
