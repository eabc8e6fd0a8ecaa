"""What a release promises, as plain values: its interface, and some seeded fits.

Run this file with a release installed to record it in the folder that is named:

    python tests/release/surface.py tests/data/release_0_1
"""

import contextlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import numpy as np

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr._cli import main
from mmtr.reproduce._cli import main as reproduce

# Each problem's group sizes, and whether it has a Z and covariates of its own.
PROBLEMS = {
    "short": ([6] * 40, False),
    "long": ([70, 5, 90, 60, 120, 3, 80, 75], False),
    "own_z": ([4, 9, 40, 2, 7] * 6, True),
}
ESTIMATORS = {
    "plain": lambda: MMTR(0.01, 0.1, accelerate=False, tol=0, max_iter=25),
    "reml": lambda: MMTR(
        0.002, 0.02, max_rank=1, random_intercept=True, reml=True, tol=1e-11
    ),
    "rows": lambda: MMTR(0.05, 0.05, max_rank=1, penalty="rows", tol=1e-11),
    "grid": lambda: MMTRIC([0.003, 0.03], [0.05, 0.5], max_rank=2, tol=1e-11),
    "tuned": MMTRCV,
}
RESULTS = (
    "coef_",
    "coef_std_",
    "intercept_",
    "intercept_std_",
    "covariate_coef_",
    "tau2_",
    "ranks_",
    "intercept_variance_",
    "random_effects_",
    "random_intercepts_",
    "random_intercept_std_",
    "log_likelihood_",
    "ebic_",
)


def signatures():
    """Each public function's and method's parameters: name, kind and default."""
    found = {}
    for module in (mmtr, mmtr.baselines, mmtr.datasets, mmtr.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and name != "DataWarning":
                found[f"{module.__name__}.{name}"] = thing
            if inspect.isclass(thing):
                for method, value in inspect.getmembers(thing, inspect.isfunction):
                    if method[0] != "_" and value.__module__.startswith("mmtr"):
                        found[f"{module.__name__}.{name}.{method}"] = value
    return {
        name: [
            [parameter.name, parameter.kind.name, repr(parameter.default)]
            for parameter in inspect.signature(thing).parameters.values()
        ]
        for name, thing in found.items()
    }


def flags():
    """The flags that each command's help lists."""
    commands = {name: (main, [name]) for name in ("fit", "predict", "summary")}
    commands["mmtr"] = (main, [])
    commands["reproduce"] = (reproduce, [])
    found = {}
    for name, (command, words) in commands.items():
        text = io.StringIO()
        with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
            command([*words, "--help"])
        found[name] = sorted(set(re.findall(r"\[(--[a-z-]+)", text.getvalue())))
    return found


def problem(name):
    """The arguments of `fit`. RandomState's stream is the same in every NumPy."""
    sizes, has_z = PROBLEMS[name]
    rng = np.random.RandomState(len(name))
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.standard_normal((len(groups), 4, 3)) + 0.5
    Z = rng.standard_normal((len(groups), 3, 2)) if has_z else X
    B = np.zeros((4, 3))
    B[0] = [2, -1, 0]
    B[2] = [0, 1.5, 3]
    slope = np.outer(*(rng.uniform(0.5, 1, size) for size in Z.shape[1:]))
    gains, shifts = rng.standard_normal((2, len(sizes)))
    y = 3 + np.tensordot(X, B) + gains[groups] * np.tensordot(Z, slope)
    y += shifts[groups] + 0.7 * rng.standard_normal(len(groups))
    rows = {"X": X, "y": y, "groups": groups}
    if has_z:
        rows["Z"] = Z
        rows["covariates"] = rng.standard_normal((len(groups), 2))
    return rows


def attributes(model):
    return [name for name in dir(model) if re.fullmatch("[a-z].*_", name)]


def results(model, rows):
    """What a fitted model holds, and what it says of some rows."""
    found = {name: getattr(model, name) for name in RESULTS}
    few = {name: part[:12] for name, part in rows.items()}
    y = few.pop("y")
    found["known"], found["known_std"] = model.predict(**few, return_std=True)
    few["groups"] = few["groups"] + 1000
    found["new"], found["new_std"] = model.predict(**few, return_std=True)
    calibrated = model.calibrate(y=y, **few)
    found["calibrated"] = calibrated.predict(**few, return_std=True)
    found["marginal"] = model.marginal_covariance(few.get("Z", few["X"])[:4])
    found["effect_covariance"] = model.random_effect_covariance(1).diagonal()
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def record(folder):
    fits = {}
    for name in PROBLEMS:
        rows = problem(name)
        for kind, make in ESTIMATORS.items():
            model = make().fit(**rows)
            fits[f"{name}-{kind}"] = results(model, rows)
            fits[f"attributes-{kind}"] = attributes(model)
            if name == "own_z":
                mmtr.save(model, folder / f"{kind}.mmtr")
    table = folder / "study.csv"
    rows = problem("short")
    names = [f"x_{i}_{j}" for i in range(1, 5) for j in range(1, 4)]
    lines = [",".join(["groups", "site", "y", *names])]
    for X, y, group in zip(rows["X"], rows["y"], rows["groups"], strict=True):
        numbers = [f"{value:.3f}" for value in [y, *X.ravel()]]
        lines.append(",".join([f"s{group}", "abc"[group % 3], *numbers]))
    table.write_text("\n".join(lines) + "\n")
    saved = str(folder / "command.mmtr")
    reading = ["--shape", "4x3", "--order", "rows", "--scale", "2"]
    main(["fit", str(table), *reading, "--covariates", "site", "--out", saved])
    main(["predict", saved, str(table), "--out", str(folder / "predictions.csv")])
    surface = {"signatures": signatures(), "flags": flags(), "fits": fits}
    (folder / "surface.json").write_text(json.dumps(surface))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
