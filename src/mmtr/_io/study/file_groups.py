"""Groups from the names of files, for a study that has no column of them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..messages import warn
from .file_names import likely_subject_of, owner_of, parts_of, repeated_stems


def telling_depth(paths: Sequence[Path]) -> int:
    """How many parts of these paths it takes to tell them apart."""
    if len({tuple(parts_of(path)) for path in paths}) < len(paths):
        raise ValueError(
            "Some files differ only in their extensions, so they cannot name the "
            "groups; rename them, or give each a column of --groups."
        )
    return _depth([parts_of(path) for path in paths])


def subject_groups(paths: Sequence[Path], file_depth: int) -> dict[str, str]:
    """The group of each subject that the paths name.

    Where each subject has one file, that file names the group. The files of a lone
    subject are groups themselves, so it has none.
    """
    owners = [owner_of(path) for path in paths]
    if len(set(owners)) == 1:
        return {}
    depth = _depth(list(set(owners)))
    subjects = [_label(owner, depth) for owner in owners]
    _warn_of_split_subject(paths, subjects)
    if len(set(subjects)) < len(paths):
        return {subject: subject for subject in subjects}
    return dict(zip(subjects, file_labels(paths, file_depth, {}), strict=True))


def file_labels(
    paths: Sequence[Path], depth: int, subjects: dict[str, str]
) -> list[str]:
    """Each file's group: that of its subject, or else its last `depth` parts."""
    subject_depth = next(iter(subjects), "").count("/") + 1
    return [
        subjects.get(
            _label(owner_of(path), subject_depth), _label(parts_of(path), depth)
        )
        for path in paths
    ]


def _label(parts: Sequence[str], depth: int) -> str:
    return "/".join(parts[-depth:])


def _depth(distinct: Sequence[Sequence[str]]) -> int:
    depth = 1
    while len({_label(parts, depth) for parts in distinct}) < len(distinct):
        depth += 1
    return depth


def _warn_of_split_subject(paths: Sequence[Path], groups: Iterable[str]) -> None:
    """As for s01_faces and s01_houses, or before/sub-01 and after/sub-01."""
    firsts: dict[str, tuple[Path, str]] = {}
    subjects = list(map(likely_subject_of, paths))
    if not all(subjects):
        subjects = [*(repeated_stems(paths) or subjects)]
    for path, group, subject in zip(paths, groups, subjects, strict=True):
        if subject:
            first, its_group = firsts.setdefault(subject, (path, group))
            if its_group != group:
                warn(
                    f"{first} and {path} count as different subjects. If they are one, "
                    "name them as sub-01_run-1 and sub-01_run-2 in one folder, or give "
                    "each file a column of --groups."
                )
                return
