import numpy as np
import pytest

from mmtr._utils.ties import least_criteria, least_error


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_the_first_of_equal_errors_wins_in_any_units(unit):
    assert least_error(unit * np.array([[3, 2], [1 + 1e-14, 1]])) == 2
    assert least_error(unit * np.array([[3, 2], [1 + 1e-6, 1]])) == 3


def test_errors_of_zero():
    assert least_error([1.0, 0.0, 0.0]) == 1


@pytest.mark.parametrize(
    ("criteria", "tied"),
    [
        ([-5 + 1e-12, -4.9, -5], [0, 2]),
        ([np.inf, np.inf], [0, 1]),
        ([0, -np.inf, np.inf], [1]),
    ],
)
def test_equal_criteria(criteria, tied):
    assert least_criteria(criteria).tolist() == tied
