"""How release 0.2 read files, mistakes included, for the models that it saved.

docs/file-formats.md lists the differences for users.
"""

from ..label_text import without_exponents
from .release import Release

RELEASE_0_2 = Release(
    spell_labels=without_exponents,  # n/a is a label, and full-width letters differ
)
