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
