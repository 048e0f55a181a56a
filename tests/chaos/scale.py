"""The size of the failure tests: small in `make test`, and full in `make chaos`."""

import os

_IS_LONG = os.environ.get("PVWATCH_TEST_CHAOS") == "long"
SEED = int(os.environ.get("PVWATCH_TEST_SEED", "1"))


def scaled(quick, long):
    return long if _IS_LONG else quick
