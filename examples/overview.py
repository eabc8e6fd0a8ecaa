"""Draw the README's figure: python examples/overview.py docs/images/overview.png."""

import argparse

import numpy as np

import mmtr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", default="overview.png")
    output = parser.parse_args().output

    B = np.zeros((10, 10))
    B[1:4, 1:5] = 2
    B[6:9, 5:9] = -1.5
    data = mmtr.datasets.make_mmtr(150, 8, B.shape, rank=2, coef=B, random_state=0)
    model = mmtr.MMTRCV().fit(data.X, data.y, data.groups)
    print(model.summary())
    mmtr.plot.overview(model, data.X, data.y, data.groups).savefig(output, dpi=90)


if __name__ == "__main__":
    main()
