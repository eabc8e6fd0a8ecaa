"""Array types used in annotations."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Factors: TypeAlias = tuple[Array, ...]
# Calls function(shared, item) for each item, maybe elsewhere; `shared` is bound.
Mapper: TypeAlias = Callable[[Callable[[Any, Any], Any], Iterable[Any]], Iterator[Any]]
