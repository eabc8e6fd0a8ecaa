from mmtr._utils.typing import Array, Factors, Index

def e_step(
    Z: Array,
    ones: Array,
    starts: Index,
    E: Array,
    factors: Factors,
    mode: int,
    intercept_sd: float,
    tau2: float,
) -> tuple[Array, Array, Array]: ...
def group_lasso(
    H: Array,
    g: Array,
    start: Array,
    size: int,
    weight: float,
    tol: float = ...,
    max_sweeps: int = ...,
) -> Array: ...
def lasso(G: Array, c: Array, b: Array, penalty: Array) -> Array: ...
def scaled_lasso(
    G: Array, c: Array, b: Array, penalty: Array, rss: float, floor: float
) -> tuple[Array, float]: ...
def processor_lanes() -> int: ...
def multiply(
    A: Array, B: Array, C: Array, alpha: float, beta: float, lanes: int
) -> None: ...
def project(Z: Array, factors: Factors) -> Array: ...
def project_gradient(Z: Array, factors: Factors, dW: Array) -> Factors: ...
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
