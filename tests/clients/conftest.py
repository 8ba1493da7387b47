"""The whole run moves into a network namespace, where a client can reach nothing but the mocks."""

import sys

import pytest
from internet import Internet

from harness import Lab
from harness.namespace import INSIDE, continue_inside


def pytest_cmdline_main(config):
    if not INSIDE:
        continue_inside([sys.executable, "-m", "pytest", *config.invocation_params.args])


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture
def internet(lab):
    if not INSIDE:
        pytest.skip("this user can't make a network namespace")
    return Internet(lab)
