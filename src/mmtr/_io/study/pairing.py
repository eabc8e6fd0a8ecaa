"""Matching the files of X or Z to the files and rows of data, by their names."""

import functools
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase

import numpy as np

from ..messages import listing, warn
from .fields import Field
from .file_names import (
    likely_subject_of,
    occasions_of,
    owner_of,
    plain,
    subject_in,
    subject_of,
)


def paired(paths: list[Path], tables: list[Path]) -> list[Path]:
    """The partner of each of as many `tables`; in order, if the names do not tell."""
    are_named = all(map(subject_of, [*paths, *tables]))
    kinds = sorted(_kinds(paths) & _kinds(tables))
    for own, theirs in zip(
        _keys(paths, kinds, are_named), _keys(tables, kinds, are_named), strict=True
    ):
        if Counter(own) == Counter(theirs):
            queues = defaultdict(list)
            for key, path in zip(own, paths, strict=True):
                queues[key].append(path)
            return [queues[key].pop(0) for key in theirs]
        if are_named or set(own) & set(theirs):
            lone = [*_lone(tables, theirs, own), *_lone(paths, own, theirs)]
            _report(
                f"By their names, {listing(lone)} have no partner. Add the files that "
                "are lost, leave out these, or correct the names.",
                is_certain=all(map(likely_subject_of, [*paths, *tables])),
            )
            break
    return paths


def subjects_of_rows(
    paths: list[Path], tables: list[Path], groups: Field | None, lengths: list[int]
) -> list[str]:
    """Each row's subject, in the words of these `paths`; none if nothing tells.

    It is that of the row's file among the `tables`, which have these `lengths`, or
    else its label in `groups`. A row with no label has "".
    """
    known = set(map(likely_subject_of, paths))
    if None in known or len(known) < 2:
        return []
    by_table = [likely_subject_of(table) or "" for table in tables]
    if lengths and all(by_table) and len(set(by_table)) > 1:
        return np.repeat(by_table, lengths).tolist()
    labels = [] if groups is None else groups.values.tolist()
    subjects = {label: subject_in(label) or plain(label) for label in set(labels)}
    for label, subject in subjects.items():
        if subject not in known and subject.lstrip(ascii_lowercase) in known:
            subjects[label] = subject.lstrip(ascii_lowercase)
    found = set(subjects.values()) - {""}
    # Other groups, such as sites, may be numbered too.
    are_subjects = any(map(subject_in, subjects)) or len(found) == len(known)
    if not are_subjects or found.isdisjoint(known):
        return []
    return [subjects[label] for label in labels]


def in_order_of(paths: list[Path], subjects: list[str]) -> list[Path]:
    """As their subjects first appear among the rows, if the names are beyond doubt."""
    places = {subject: k for k, subject in enumerate(dict.fromkeys(subjects))}
    if not all(subject_of(path) in places for path in paths):
        return paths
    return sorted(paths, key=lambda path: places[subject_of(path) or ""])


def check_subjects(field: Field, subjects: list[str]) -> None:
    """Each of the field's files must fall on the rows of its own subject."""
    named = [subject_of(piece.file.path) for piece in field.pieces]
    start = 0
    for piece in field.pieces:
        path = piece.file.path
        rows = subjects[start : start + piece.n_rows]
        start += piece.n_rows
        if others := sorted(set(rows) - {likely_subject_of(path), ""}):
            _report(
                f"{path} falls on rows of the subject {others[0]!r}. Each subject's "
                "rows must be together, and as many as its files hold.",
                # The rows may number their subjects in another way, as from 0.
                is_certain=set(named) == set(subjects) - {""},
            )
            return


def _report(problem: str, *, is_certain: bool) -> None:
    if is_certain:
        raise ValueError(problem)
    warn(f"{problem} As it is, they are matched by their order.")


def _kinds(paths: list[Path]) -> set[str]:
    return {kind for path in paths for kind in occasions_of(path)}


def _keys(
    paths: list[Path], kinds: list[str], are_named: bool
) -> Iterator[list[Hashable]]:
    """What tells the files apart, in one way and then in a looser one."""
    occasions = [tuple(map(occasions_of(path).get, kinds)) for path in paths]
    if are_named:
        yield list(zip(map(subject_of, paths), occasions, strict=True))
        return
    words = _own_words(paths)
    yield list(zip(map(frozenset, words), occasions, strict=True))
    yield list(zip((tuple(own[:1]) for own in words), occasions, strict=True))


def _own_words(paths: list[Path]) -> list[list[str]]:
    """The words and numbers of each path, less those that all the paths have."""
    texts = [plain("/".join(owner_of(path))) for path in paths]
    counts = [Counter(re.findall(r"\d+|[^\W\d_]+", text)) for text in texts]
    common = functools.reduce(operator.and_, counts)
    return [list(own - common) for own in counts]


def _lone(
    paths: list[Path], keys: Sequence[Hashable], others: Sequence[Hashable]
) -> list[str]:
    surplus = Counter(keys) - Counter(others)
    pairs = zip(paths, keys, strict=True)
    return [str(path)[-40:] for path, key in pairs if key in surplus]
