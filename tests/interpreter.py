"""Triton's interpreter, made quick enough for tests. ``TRITON_INTERPRET`` must be 1."""

import contextlib
import dataclasses
import functools
from unittest import mock

import numpy as np
from triton.runtime import interpreter

from eegtorch.kernels import _trust
from eegtorch.kernels.gpu import checking, launching


@functools.cache
def hasten():
    """Leave out what takes much of its time and changes no value.

    It checks every integer operation for overflow, and then ignores the result. It builds its table
    of types at every operation, and patches the language at every call within a kernel.
    """
    types, look_up = {}, interpreter._get_np_dtype
    interpreter._get_np_dtype = lambda t: types.get(t.name) or types.setdefault(t.name, look_up(t))
    builder = interpreter.interpreter_builder
    builder.options = dataclasses.replace(builder.options, sanitize_overflow=False)
    plain, seen = interpreter.InterpretedFunction.__call__, set()

    def call(self, *arguments, **options):
        if (module := self.fn.__module__) not in seen:
            seen.add(module)
            return plain(self, *arguments, **options)
        return self.rewrite()(*arguments, **options)

    def run(self, *arguments, _plain=interpreter.InterpretedFunction.run, **options):
        seen.clear()
        return _plain(self, *arguments, **options)

    interpreter.InterpretedFunction.__call__, interpreter.InterpretedFunction.run = call, run


@contextlib.contextmanager
def watching(note):
    """Calls ``note(name)`` after each launch, and fails one that leaves its tensors."""
    start, builder, touched = launching._start, interpreter.interpreter_builder, []

    def watched(name, place):
        plain = getattr(builder, name)

        def access(*arguments):
            pointers, mask = arguments[0], arguments[place].data
            touched.append(pointers.data[np.broadcast_to(mask, pointers.data.shape).astype(bool)])
            return plain(*arguments)

        return mock.patch.object(builder, name, access)

    def started(kernel, n, arguments, constants):
        touched.clear()
        start(kernel, n, arguments, constants)
        addresses = np.concatenate(touched)
        inside = np.zeros(len(addresses), bool)
        for x in filter(lambda x: hasattr(x, "data_ptr"), arguments):
            last = sum((n - 1) * step for n, step in zip(x.shape, x.stride(), strict=True))
            inside |= (addresses >= x.data_ptr()) & (addresses <= x.data_ptr() + last * x.itemsize)
        assert inside.all(), f"{kernel.__name__} went beyond its tensors"
        note(kernel.__name__)

    with (
        watched("create_masked_load", 1),
        watched("create_masked_store", 2),
        mock.patch.object(launching, "_start", started),
    ):
        yield


@contextlib.contextmanager
def forgetful():
    """No kernel has been checked yet, and afterwards nothing is remembered of these checks."""
    with (
        mock.patch.dict(_trust.VERDICTS, clear=True),
        mock.patch.dict(checking.TAKEN, clear=True),
    ):
        yield


@contextlib.contextmanager
def unchecked():
    """The kernels are taken on trust."""
    with (
        forgetful(),
        mock.patch.object(launching, "probe", id),
        mock.patch.object(_trust, "compare"),
        mock.patch.object(checking, "_compare", return_value=None),
    ):
        yield
