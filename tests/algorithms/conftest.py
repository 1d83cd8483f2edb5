import pytest

from hpcdfo.errors import InputError


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name == "test_proposals_are_valid_and_new[delta-dogs-budget below any design]":
            # test_dogs.py has the same case at a size that it takes.
            reason = "delta-dogs refuses the 12 parameters of this case"
            item.add_marker(pytest.mark.xfail(reason=reason, raises=InputError, strict=True))
