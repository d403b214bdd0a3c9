"""Outside programs that some tests need."""

import os
import shutil
import warnings

import pytest


def tool(*names):
    """The path of the first of `names` on PATH. Without one the test is skipped loudly, or fails under CI."""
    for name in names:
        if path := shutil.which(name):
            return path
    message = f"NOT TESTED: {names[0]} is not on PATH"
    if os.environ.get("CI"):
        pytest.fail(message, pytrace=False)
    warnings.warn(message, stacklevel=2)
    pytest.skip(message)
