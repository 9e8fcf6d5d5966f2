import os
from unittest import mock

import pytest

from eegtorch.kernels import _operation


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run a test again on the portable form, unless it reached no kernel, and so has done that."""
    with mock.patch.object(_operation, "call", counting := _Counting(_operation.call)):
        result = yield
    if counting.count and pyfuncitem.module.__name__.endswith("test_contract"):
        given = {name: pyfuncitem.funcargs[name] for name in pyfuncitem._fixtureinfo.argnames}
        with mock.patch.dict(os.environ, EEGTORCH_KERNELS="torch"):
            try:
                pyfuncitem.obj(**given)
            except BaseException as error:
                error.add_note("This was on the portable form, after the kernels had passed.")
                raise
    return result


class _Counting:
    def __init__(self, function):
        self.function, self.count = function, 0

    def __call__(self, *arguments):
        self.count += 1
        return self.function(*arguments)
