"""``mmtr fit``."""

import argparse
import warnings
from typing import Any

import mmtr
from mmtr._io.dataset import Dataset, read_dataset
from mmtr._utils.files import write_text
from mmtr._utils.optional import require

from . import arguments, holdout, report, stored
from .console import check_outputs, say
from .notes import describe, describe_roles
from .summary import summarize


def run(options: argparse.Namespace) -> None:
    model = _estimator(options)
    outputs = [path for path in (options.out, options.report) if path is not None]
    check_outputs(outputs, options.data)
    if options.report:
        require("matplotlib", "plot")
    data = read_dataset(options.data, arguments.layout(options))
    check_outputs(outputs, data.paths)
    inputs = _inputs(data)
    notes = describe(data) + describe_roles(data)
    test = None
    if options.holdout:
        test = holdout.split(
            inputs["groups"], inputs["y"], options.holdout, options.seed
        )
    for note in notes:
        say(note)

    model.fit(**inputs)
    stored.save(model, data.recipe, options.out)
    sections = [summarize(model, data.recipe)]
    print(sections[0], flush=True)
    if test is not None:
        if not options.quiet:
            say("Fitting twice more, without the held-out rows.")
        sections.append(holdout.compare(model, inputs, test))
        print(f"\n{sections[1]}", flush=True)
    if options.report:
        page = report.render(data.paths[0].name, notes, sections, model, inputs)
        write_text(options.report, page)
    say(f"Wrote {' and '.join(map(str, outputs))}.")


def _estimator(options: argparse.Namespace) -> Any:
    common = {
        "max_rank": options.max_rank,
        "n_jobs": options.jobs,
        "random_state": options.seed,
        "verbose": not options.quiet,
    }
    lambdas = (options.lambda_b, options.lambda_l)
    if lambdas.count(None) == 1:
        raise ValueError(
            "Give both --lambda-b and --lambda-l, or neither to have them tuned."
        )
    if options.lambda_b is None and options.penalty is None:
        return mmtr.MMTRCV(**common)
    common["penalty"] = options.penalty or "lasso"
    common["random_intercept"] = options.random_intercept
    if options.lambda_b is None:
        return mmtr.MMTRIC(**common)
    return mmtr.MMTR(*lambdas, **common)


def _inputs(data: Dataset) -> dict[str, Any]:
    """The arguments of `fit`."""
    inputs: dict[str, Any] = {"X": data.X, "y": data.y, "groups": data.groups}
    labels = set(inputs["groups"].tolist())
    if len(labels) == 1:
        raise ValueError(
            f"{data.recipe.groups!r} holds one group only, and random effects need "
            "several; check --groups."
        )
    if "NA" in labels:
        warnings.warn(
            "NA is taken as the label of a group. If it means missing, make it empty.",
            stacklevel=1,
        )
    for name, levels in data.recipe.covariates.items():
        if levels is not None and len(levels) == 1:
            raise ValueError(f"The covariate {name!r} has one category only; drop it.")
    if data.Z is not None:
        inputs["Z"] = data.Z
    if data.covariates:
        # A data frame takes the names to the summary and to error messages.
        inputs["covariates"] = require("pandas", "io").DataFrame(data.covariates)
    return inputs
