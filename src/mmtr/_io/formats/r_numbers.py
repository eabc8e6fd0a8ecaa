"""Numbers as R's as.character spells them."""

import math


def as_character(number: float, scipen: int) -> str | None:
    """With up to 15 digits. R's option `scipen` is what an exponent costs in width."""
    if isinstance(number, int):
        return str(number)
    if math.isnan(number):
        return None
    if math.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    number += 0.0  # turns -0 into 0
    mantissa, exponent = f"{number:.14e}".split("e")
    whole, decimals = mantissa.rstrip("0").split(".")
    scientific = f"{whole}.{decimals}".rstrip(".") + f"e{exponent}"
    fixed = f"{number:.{max(len(decimals) - int(exponent), 0)}f}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
