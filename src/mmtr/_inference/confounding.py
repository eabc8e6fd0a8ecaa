"""Whether X acts otherwise between groups than within them: Hausman's (1978) test.

The variance of the difference between the two estimates is the jackknife's.
"""

from dataclasses import replace

import numpy as np

from mmtr._utils.typing import Mask

from . import conditional, effects
from .constraints import Constraints
from .difference import difference
from .jackknife import Coefficients
from .multiple import holm
from .sample import Sample

# An entry is confounded if the variation between groups moves its estimate by this many
# standard errors, and that move is significant at this level, over all entries.
_LEAST_SHIFT = 0.5
_STRICT_LEVEL = 0.01
# The move need only reach this level by itself, where it makes the entry significant.
_LEVEL = 0.05


def find(sample: Sample, both: Coefficients, constraints: Constraints) -> Mask:
    """Which of the k entries are, given their estimates from both variations."""
    none = np.zeros(len(both.values), dtype=bool)
    if sample.is_between:
        return none
    n_free = sample.rows.n_free
    try:
        conditional.check_size(sample, effect="within")
        centred = effects.within(sample)
        fit = conditional.fit_all(centred, constraints)
        shifts = constraints.smallest(fit.x[n_free:]) - both.values
        is_shifted = np.abs(shifts) > _LEAST_SHIFT * both.std
        if not is_shifted.any():
            return none
        within = conditional.jackknife(centred, fit, constraints)
    except ValueError:  # there is no estimate within groups to disagree with
        return none
    within = within.take(n_free + np.arange(len(none)))
    # The two fits have the same rows, so their variances over rows do not add up.
    shift = replace(difference(both, within), row_variance=np.zeros(len(none)))
    n_maps = len(sample.model.by_class)
    is_significant = holm(both.p_values) <= _LEVEL / n_maps
    is_decisive = is_significant & (within.p_values > _LEVEL)
    is_clear = holm(shift.p_values) <= _STRICT_LEVEL / n_maps
    return is_shifted & (is_clear | (is_decisive & (shift.p_values <= _LEVEL)))
