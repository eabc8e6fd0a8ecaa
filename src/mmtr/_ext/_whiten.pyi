from mmtr._utils.typing import Array, Index

def factorize(W: Array, starts: Index) -> tuple[Array, float]: ...
def whiten(
    W: Array, roots: Array, starts: Index, A: Array, transpose: bool = ...
) -> Array: ...
def gram(
    W: Array,
    roots: Array,
    starts: Index,
    U: Array,
    X: Array,
    ones: Array,
    centre: Array,
    columns: Index,
    r: Array,
    scale: Array | None = ...,
) -> Array: ...
def score(W: Array, roots: Array, starts: Index, white: Array) -> Array: ...
def within(A: Array, B: Array, C: Array, starts: Index) -> Array: ...
