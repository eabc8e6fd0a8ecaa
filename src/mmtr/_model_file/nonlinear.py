"""The members for a fit's nonlinear part."""

from mmtr._model.errors import DensePrior
from mmtr._model.kernel import Kernel
from mmtr._results.nonlinear import NonlinearPart

from .archive import expect
from .members import Members

_KERNEL = {
    "landmarks": "landmarks entries",
    "root": "landmarks landmarks",
    "means": "landmarks",
}
_PART = {
    "coef": "landmarks",
    "mean_slopes": "entries",
    "importance": "entries",
    "slope_variances": "entries",
    "origin": "landmarks",
}


def numbers(part: NonlinearPart) -> dict[str, object]:
    """All but its metric."""
    found = {f"kernel_{name}": getattr(part.kernel, name) for name in _KERNEL}
    return found | {f"nonlinear_{name}": getattr(part, name) for name in _PART}


def restored(file: Members, metric: DensePrior) -> NonlinearPart:
    expect(metric.latent_shape == metric.shape, "the metric does not suit X")
    kernel = Kernel(metric=metric, **file.table(_KERNEL, prefix="kernel_"))
    part = NonlinearPart(kernel=kernel, **file.table(_PART, prefix="nonlinear_"))
    expect(len(part.coef) > 0, "the kernel has no landmarks")
    expect((part.slope_variances >= 0).all(), "a variance is negative")
    return part
