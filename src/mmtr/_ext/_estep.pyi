from mmtr._utils.typing import Array, Factors, Index

def posterior(W: Array, starts: Index, E: Array) -> tuple[Array, Array]: ...
def e_step(
    Z: Array,
    starts: Index,
    E: Array,
    factors: Factors,
    mode: int,
    theta: float,
    tau2: float,
) -> tuple[Array, Array, Array]: ...
