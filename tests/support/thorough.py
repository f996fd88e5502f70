"""Further seeds and variants of a test, which `make test-all` runs and `make test` leaves out."""

import pytest


def thorough(*values):
    return [pytest.param(value, marks=pytest.mark.thorough) for value in values]
