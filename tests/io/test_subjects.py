"""Subjects in the names of files: pairing files, and groups of several runs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mmtr._io.options import ReadOptions
from mmtr._io.study.assembly import read_study
from mmtr._utils.warnings import DataWarning

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(names, fitted=None, **options):
    return read_study(list(map(Path, names.split())), ReadOptions(**options), fitted)


def write(names, suffix):
    """Two rows in each file, whose y and X are the file's place among the names."""
    for place, name in enumerate(names.split()):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".tsv":
            Path(name + suffix).write_text("y\tx\n" + f"{place}\t{place}\n" * 2)
        else:
            np.savez(name + suffix, X=np.full((2, 3), place))
    return " ".join(name + suffix for name in names.split())


class TestPairs:
    @pytest.mark.parametrize(
        ("tables", "scans"),
        [
            ("sub-02_events sub-01_events", "b/sub-2_betas c/sub-1_betas"),
            ("sub-02/events sub-01/events", "d/sub-02/b_desc-x d/sub-01/b_desc-x"),
            (
                "sub-1_run-1 sub-1_run-2 sub-2_run-1 sub-2_run-2",
                "run1_sub1 run2_sub1 run1_sub2 run2_sub2",
            ),
            ("log_bob log_anna", "bob_scan anna_scan"),
            ("s1_house s1_face s2_house s2_face", "house_1 face_1 house_2 face_2"),
            ("s2_monday s1_friday", "scan02 scan01"),
            ("a b", "first second"),
        ],
    )
    def test_each_table_gets_its_own_scan(self, tables, scans, recwarn):
        write(scans, ".npz")
        data = read(write(tables, ".tsv"), x="**/*.npz", no_groups=True)
        assert_array_equal(data.X[:, 0], data.y)
        assert not recwarn

    @pytest.mark.parametrize(
        ("tables", "scans", "lone"),
        [
            ("sub-01 sub-03", "sub-01 sub-02", "'sub-03.tsv', 'sub-02.npz'"),
            ("s1_log s3_log", "s1_scan s2_scan", "'s3_log.tsv', 's2_scan.npz'"),
            ("sub-01", "sub-02", "'sub-01.tsv', 'sub-02.npz'"),
            ("sub-1_run-1 sub-1_run-2", "sub-1_run-1 sub-1_run-3", "run-2.*run-3"),
        ],
    )
    def test_a_lost_file_is_an_error(self, tables, scans, lone):
        write(scans, ".npz")
        with pytest.raises(ValueError, match=f"{lone}.* have no partner"):
            read(write(tables, ".tsv"), x="*.npz", no_groups=True)

    def test_names_that_leave_a_doubt_get_a_warning(self):
        write("scan1 scan2 scan4", ".npz")
        with pytest.warns(DataWarning, match="'p3.tsv', 'scan2.npz' have no partner"):
            read(write("p1 p3 p4", ".tsv"), x="*.npz")

    def test_both_files_of_a_volume_are_one(self):
        nibabel = pytest.importorskip("nibabel")
        nibabel.Nifti1Pair(np.ones((2, 2, 2, 2)), np.eye(4)).to_filename("x.img")
        Path("t.csv").write_text("y,groups\n1,a\n2,b\n")
        assert len(read("x.hdr x.img", read("t.csv", x="x.hdr").recipe).X) == 2


class TestOneTable:
    @staticmethod
    def read(labels, scans="sub-01 sub-02 sub-10"):
        write(scans, ".npz")
        rows = [f"1,{label}" for label in labels.split()]
        Path("t.csv").write_text("\n".join(["y,groups", *rows]))
        return read("t.csv", x="*.npz", axis="first").X[::2, 0].tolist()

    @pytest.mark.parametrize("prefix", ["sub-", "s", ""])
    def test_scans_follow_its_subjects(self, prefix):
        labels = [f"{prefix}{number}" for number in [1, 1, 10, 10, 2, 2]]
        assert self.read(" ".join(labels)) == [0, 2, 1]

    def test_other_groups_are_not_taken_for_subjects(self):
        assert self.read("2 2 2 1 1 1") == [0, 1, 2]

    def test_rows_of_another_subject(self):
        with pytest.raises(ValueError, match=r"sub-01\.npz falls on .* subject '2'"):
            self.read("1 2 10 1 2 10")
        with pytest.warns(DataWarning, match=r"sub-02\.npz falls on .* subject '3'"):
            self.read("1 1 3 3 10 10")


class TestRuns:
    @pytest.mark.parametrize(
        ("names", "new", "labels"),
        [
            ("sub-01_run-1 sub-01_run-2 sub-02_run-1", "sub-02_run-9", "sub-01 sub-02"),
            (
                "sub-a/ses-x/eeg/sub-a_ses-x sub-a/ses-y/eeg/sub-a_ses-y sub-b/sub-b",
                "elsewhere/sub-b_task-rest",
                "sub-a sub-b",
            ),
            ("sub-1/faces sub-1/houses sub-2/faces", "sub-2/cars", "sub-1 sub-2"),
            ("ann_run1 ann_run2 bo_run1", "bo_session_2", "ann bo"),
            ("P1/block1 P1/block2 P2/block1", "P2/block2", "P1 P2"),
        ],
    )
    def test_a_subject_is_one_group(self, names, new, labels):
        first, second = labels.split()
        data = read(write(names, ".tsv"), shape=(1,), x="x")
        assert data.groups[::2].tolist() == [first, first, second]
        assert read(write(new, ".tsv"), data.recipe, x="x").groups[0] == second

    def test_a_file_for_each_subject_names_its_group(self):
        recipe = read(write("sub-1_run-1 sub-2_run-1", ".tsv"), x="x").recipe
        new = write("sub-2_run-2 sub-3_run-1", ".tsv")
        labels = read(new, recipe, x="x").groups[::2]
        assert labels.tolist() == ["sub-2_run-1", "sub-3_run-1"]
        old = replace(recipe, version=2, subjects={})
        assert read(new, old, x="x").groups[0] == "sub-2_run-2"

    @pytest.mark.parametrize(
        "names",
        [
            "sub-old_1 sub-old_2 sub-new_1",
            "sub-1-1 sub-1-2 sub-2-1",
            "sub1_to_9/ann sub1_to_9/bo sub10_to_19/cy",
        ],
    )
    def test_different_subjects_stay_apart(self, names):
        assert len(set(read(write(names, ".tsv"), x="x").groups)) == 3

    def test_the_runs_of_a_lone_subject_are_groups(self):
        data = read(write("sub-1_run-1 sub-1_run-2", ".tsv"), x="x")
        assert data.groups[::2].tolist() == ["sub-1_run-1", "sub-1_run-2"]

    @pytest.mark.parametrize(
        "names",
        [
            "s1_faces s1_cars s2_cars",
            "a/sub-1 b/sub-1",
            "A1T A1E A2T A2E",
            "S1R1 S1R2 S2R1 S2R2",
            "101_1 101_2 102_1 102_2",
        ],
    )
    def test_files_that_may_be_of_one_subject(self, names):
        with pytest.warns(DataWarning, match="count as different subjects"):
            data = read(write(names, ".tsv"), x="x")
        assert data.groups[::2].tolist() == names.split()
