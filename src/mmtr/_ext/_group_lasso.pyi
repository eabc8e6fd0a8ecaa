from mmtr._utils.typing import Array

def group_lasso(
    H: Array,
    g: Array,
    start: Array,
    size: int,
    weight: float,
    tol: float = ...,
    max_sweeps: int = ...,
) -> Array: ...
