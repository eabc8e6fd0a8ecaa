"""The terms of a covariance. Another kind of random effect is one more file."""

from .base import Prior, Slopes, Term
from .extra import ExtraIntercepts
from .intercept import Intercept
from .isotropic import Isotropic
from .kronecker import Kronecker

__all__ = [
    "ExtraIntercepts",
    "Intercept",
    "Isotropic",
    "Kronecker",
    "Prior",
    "Slopes",
    "Term",
]
