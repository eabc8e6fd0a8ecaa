"""``mmtr fit``."""

import argparse

from mmtr._io.study.assembly import read_study
from mmtr._io.study.notes import describe, describe_roles
from mmtr._utils.files import write_text
from mmtr._utils.optional import require

from . import arguments, estimator, holdout, report, significance, stored
from .console import check_outputs, noting_warnings, say
from .summary import summarize


def run(options: argparse.Namespace) -> None:
    estimator.check_options(options)
    outputs = [path for path in (options.out, options.report) if path is not None]
    check_outputs(outputs, options.data)
    if options.report:
        require("matplotlib", "plot")
    with noting_warnings() as cautions:
        study = read_study(options.data, arguments.read_options(options))
        model = estimator.choose(options, has_classes=bool(study.recipe.classes))
        arrays = estimator.arrays_to_fit(study, model)
    check_outputs(outputs, study.paths)
    request = significance.requested(options, study)
    held_out = None
    if options.holdout:
        held_out = holdout.Holdout.of(study, share=options.holdout, seed=options.seed)
    notes = describe(study) + describe_roles(study)
    for note in notes:
        say(note)

    estimator.fit(model, arrays, study)
    untimed = estimator.without(arrays, "time")
    stored.save(model, study.recipe, options.out)
    sections = [summarize(model, study.recipe)]
    print(sections[0], flush=True)
    tests = None
    if request is not None:
        tests = significance.run_tests(model, untimed, request)
        sections.append(significance.describe(model, tests))
        print(f"\n{sections[-1]}", flush=True)
    if held_out is not None:
        if not options.quiet:
            say("Fitting again, without the held-out rows.")
        sections.append(held_out.compare(model, arrays))
        print(f"\n{sections[-1]}", flush=True)
    if options.report:
        page = report.render(
            name=study.paths[0].name + (" and others" if options.data[1:] else ""),
            notes=notes + [f"Warning: {caution}" for caution in cautions],
            sections=sections,
            model=model,
            arrays=untimed,
            tests=tests,
        )
        write_text(options.report, page)
    say(f"Wrote {' and '.join(map(str, outputs))}.")
