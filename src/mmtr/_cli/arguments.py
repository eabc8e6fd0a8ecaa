"""The options of each command."""

import argparse
import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import mmtr
from mmtr._io.options import (
    FAMILIES,
    Condition,
    ReadOptions,
    parse_condition,
    split_names,
)

from .console import say

# Spelled out, because importing the solvers would make --help slow.
PENALTIES = ("lasso", "rows", "columns", "nuclear")
_DATA = (
    "an .npz, .mat, .rds or .RData file, a text, .xlsx or .parquet table, or epochs "
    "(-epo.fif, .set); or several, a pattern, or a folder of epochs"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}; see {self.prog} --help.")
        self.exit(2)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="mmtr", description=mmtr.__doc__)
    parser.add_argument("--version", action="version", version=mmtr.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # An abbreviation would stop working as soon as an option is added.
        return commands.add_parser(
            name, help=text, description=text, allow_abbrev=False
        )

    fit = command("fit", "Fit a model, save it and print its summary.")
    fit.add_argument("data", type=Path, nargs="+", metavar="DATA", help=_DATA)
    _add_fitting(fit)
    _add_reading(fit)

    predict = command("predict", "Predict new rows, prepared as the fitted ones were.")
    predict.add_argument("model", type=Path, metavar="MODEL")
    predict.add_argument("data", type=Path, nargs="+", metavar="DATA", help=_DATA)
    predict.add_argument(
        "--out", type=Path, metavar="FILE", help="the CSV (default: standard output)"
    )
    _add_reading(predict)
    predict.set_defaults(family=ReadOptions.family, successes=False, time=None, by=None)

    summary = command("summary", "Print the summary of a saved model.")
    summary.add_argument("model", type=Path, metavar="MODEL")

    export = command("export", "Write the estimates of a saved model to a file.")
    export.add_argument("model", type=Path, metavar="MODEL")
    export.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="a .csv table of B; a .mat, .rds or .npz file of all the estimates; or B "
        "as a .nii or .nii.gz volume",
    )
    return parser.parse_args(argv)


def read_options(options: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in dataclasses.fields(ReadOptions))
    return ReadOptions(**{name: getattr(options, name) for name in names})


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the model file")
    add("--report", type=Path, metavar="FILE", help="an HTML page, with plots")
    add(
        "--holdout",
        type=_number(float, "between 0 and 1", lambda value: 0 < value < 1),
        metavar="SHARE",
        help="also test on this share of the rows (with --time, on a stretch of each "
        "group), and of the groups, beside a random intercept alone and pooled ridge",
    )
    add("--infer", action="store_true", help="also test which entries of B matter")
    add(
        "--infer-kind",
        choices=["conditional", "marginal"],
        help="test each entry given the others, or by itself (default: the first, if "
        "there are enough rows); implies --infer",
    )
    add(
        "--correction",
        choices=["max", "cluster", "tfce"],
        help="judge each entry alone (the default), or with its neighbours, by cluster "
        "mass or threshold-free cluster enhancement; implies --infer",
    )
    add(
        "--adjacency",
        action="append",
        metavar="SOURCE",
        help="the neighbours along an axis of X, once for each: chain (the default), "
        "none, a sparse .npz matrix, an -epo.fif file or a template of MNE; implies "
        "--infer",
    )
    add(
        "--by",
        metavar="NAME",
        help="test the difference in B between these two labels; implies --infer",
    )
    add(
        "--effect",
        choices=["both", "within", "between"],
        help="test the variation of X within groups, between them, or both (the "
        "default); implies --infer",
    )
    add("--quiet", action="store_true", help="show no progress")

    add = parser.add_argument_group("model (by default, MMTRCV tunes it)").add_argument
    penalty = _number(float, "0 or more", lambda value: value >= 0)
    whole = _number(int, "a whole number, 0 or more", lambda value: value >= 0)
    add(
        "--family",
        choices=FAMILIES,
        default=ReadOptions.family,
        help="of y; multinomial is for more than two classes (default: %(default)s)",
    )
    add(
        "--successes",
        action="store_true",
        help="y counts successes out of --weights trials; implies --family binomial",
    )
    add("--lambda-b", type=penalty, metavar="VALUE", help="the penalty on B")
    add("--lambda-l", type=penalty, metavar="VALUE", help="the penalty on the factors")
    add(
        "--rho",
        type=penalty,
        metavar="VALUE",
        help="in place of --lambda-l, a ridge on the factors, for any --family",
    )
    add("--mean", choices=["auto", "sparse", "dense"], help="the kind of B to tune")
    add(
        "--isotropic",
        choices=["auto", "yes", "no"],
        help="whether a tuned fit gives each entry a random slope of its own",
    )
    add(
        "--time",
        metavar="NAME",
        help="numbers or dates that order each group's rows, so that a tuned fit is "
        "checked on stretches of them",
    )
    add(
        "--tune-for",
        choices=["known", "new"],
        help="the groups whose predictions a tuned fit is checked on (default: known)",
    )
    add(
        "--robust",
        action="store_true",
        help="give less weight to artefacts and outliers, and each group its own noise",
    )
    add(
        "--nonlinear",
        action="store_true",
        help="try a smooth nonlinear function of X beside B",
    )
    add(
        "--penalty",
        choices=PENALTIES,
        help="the kind of penalty on B; with --lambda-b and --rho, for any --family; "
        "without --lambda-b, MMTRIC tunes it for a gaussian y",
    )
    add(
        "--random-intercept",
        action="store_true",
        help="add one to a fit with penalties; MMTRCV sees to its own",
    )
    add("--max-rank", type=whole, metavar="N", help="0 means no matrix random effect")
    add("--seed", type=whole, default=0, metavar="N", help="(default: 0)")
    add(
        "--jobs",
        type=_number(int, "a whole number other than 0", bool),
        metavar="N",
        help="cores to use; -1 means all (default: 1)",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    places = parser.add_argument_group("where things are in DATA")
    add = places.add_argument
    add_list = partial(add, type=split_names, action="extend", metavar="A,B")
    add(
        "--x",
        metavar="NAME",
        help="an array; a column of file paths; columns as A,B or FIRST:LAST or 'px*'; "
        "or another file, as betas.nii.gz or features.mat:de",
    )
    add("--y", metavar="NAME", help="the response (default: y)")
    either = places.add_mutually_exclusive_group().add_argument
    either(
        "--groups",
        metavar="NAME",
        help="the subjects' labels (default: groups; else each of several files)",
    )
    either("--no-groups", action="store_true", help="there are no random effects")
    add_list("--extra-groups", help="further factors with random intercepts")
    add("--z", metavar="NAME", help="like --x, for the random effects (default: X)")
    add_list("--covariates", help="unpenalised fixed effects, numeric or categorical")
    add("--weights", metavar="NAME", help="precision weights, or binomial trials")
    add("--offset", metavar="NAME", help="added to the linear predictor")
    add("--shape", type=_shape, metavar="17x5", help="of an X that is in columns")
    add("--z-shape", type=_shape, metavar="3x2", help="of a Z that is in columns")
    add(
        "--order",
        choices=["rows", "columns"],
        help="the columns fill the matrix row by row (NumPy) or column by column "
        "(R, MATLAB)",
    )
    add(
        "--axis",
        type=_axis,
        help="the observation axis of X and Z: first, middle, last, or a number from 1",
    )
    add(
        "--labels",
        action="append",
        metavar="A,B",
        help="the names along an axis of X, or a variable or text file of them; once "
        "for each axis, with - for none",
    )
    add_list("--long", help="in a table with a row for each entry, X's axes")
    add("--value", metavar="NAME", help="with --long, the entries (default: value)")
    add("--samples", metavar="NAME", help="in a table with a row a sample, the times")
    add_list("--trial", help="with --long or --samples, what identifies a trial")

    add = parser.add_argument_group("what is taken from DATA").add_argument
    add(
        "--where",
        type=_condition,
        action="append",
        metavar="CONDITION",
        help="the rows to keep, as event=left,right or 'rt>0.2'; may be repeated",
    )
    add(
        "--pick",
        type=split_names,
        action="extend",
        metavar="A,B",
        help="the channels to keep: names, patterns, types such as eeg, or shared",
    )
    add(
        "--crop",
        type=float,
        nargs=2,
        metavar=("START", "STOP"),
        help="the span to keep, in seconds for epochs",
    )

    add = parser.add_argument_group("how DATA is read").add_argument
    add("--resize", type=_shape, metavar="32x32", help="resize X to rows x columns")
    add(
        "--bin",
        type=_shape,
        metavar="1x4",
        help="average this many neighbours along each axis, or along the last",
    )
    add("--mask", metavar="FILE", help="leave out the entries of X where this is 0")
    add(
        "--scale",
        type=_number(float, "from 1e-30 to 1e30", lambda value: 1e-30 <= value <= 1e30),
        metavar="255",
        help="divide X by this",
    )
    add("--drop-missing", action="store_true", help="drop rows with a missing value")
    add(
        "--missing",
        choices=["error", "impute"],
        help="impute fills each gap in X from the rest of its row (default: error)",
    )
    add("--no-header", action="store_true", help="call a table's columns V1, V2, ...")
    add("--encoding", metavar="NAME", help="of a CSV file, such as cp1250")
    add("--decimal", choices=["point", "comma"], help="the decimal mark of a table")
    add("--sheet", metavar="NAME", help="of an .xlsx workbook")


def _number(
    kind: type, what: str, holds: Callable[[float], bool]
) -> Callable[[str], float]:
    def number(text: str) -> float:
        try:
            if math.isfinite(value := kind(text)) and holds(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {what}, got {text!r}")

    return number


def _condition(text: str) -> Condition:
    try:
        return parse_condition(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _axis(text: str) -> str:
    if not re.fullmatch("first|middle|last|[1-9][0-9]?", text):
        raise argparse.ArgumentTypeError(
            f"must be first, middle, last or a number from 1, got {text!r}"
        )
    return text


def _shape(text: str) -> tuple[int, ...]:
    lengths = [part.strip() for part in re.split("[xX,\N{MULTIPLICATION SIGN}]", text)]
    if not all(re.fullmatch("[1-9][0-9]{0,8}", length) for length in lengths):
        raise argparse.ArgumentTypeError(f"must be sizes such as 17x5, got {text!r}")
    return tuple(map(int, lengths))
