"""Draw the README's figure: python examples/overview.py docs/images/overview.png."""

import argparse

import numpy as np

import mmtr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", default="overview.png")
    parser.add_argument("--quick", action="store_true", help="fewer groups and folds")
    options = parser.parse_args()

    B = np.zeros((10, 10))
    B[1:4, 1:5] = 2
    B[6:9, 5:9] = -1.5
    n_groups = 60 if options.quick else 150
    data = mmtr.datasets.make_mmtr(n_groups, 8, B.shape, rank=2, coef=B, random_state=0)
    model = mmtr.MMTRCV(cv=2 if options.quick else 5).fit(data.X, data.y, data.groups)
    print(model.summary())
    figure = mmtr.plot.overview(model, data.X, data.y, data.groups)
    figure.savefig(options.output, dpi=90)


if __name__ == "__main__":
    main()
