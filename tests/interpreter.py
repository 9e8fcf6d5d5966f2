"""Triton's interpreter, made quick enough for tests. ``TRITON_INTERPRET`` must be 1."""

import dataclasses
import functools
from unittest import mock

import numpy as np
from triton.runtime import interpreter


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
    patch_tensor = interpreter._patch_lang_tensor

    def with_index(tensor, scope):  # Triton 3.6 converts a 1-D array, which NumPy 2.4 refuses
        patch_tensor(tensor, scope)
        scope.set_attr(tensor, "__index__", lambda self: int(self.handle.data.item()))

    interpreter._patch_lang_tensor = with_index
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


def within_bounds(start, kernel, n, arguments, constants):
    """Launch the kernel by ``start``, and fail if it touches memory beyond its tensors."""
    builder, touched = interpreter.interpreter_builder, []

    def watched(name, place):
        plain = getattr(builder, name)

        def access(*arguments):
            pointers, mask = arguments[0], arguments[place].data
            touched.append(pointers.data[np.broadcast_to(mask, pointers.data.shape).astype(bool)])
            return plain(*arguments)

        return mock.patch.object(builder, name, access)

    with watched("create_masked_load", 1), watched("create_masked_store", 2):
        start(kernel, n, arguments, constants)
    addresses = np.concatenate(touched)
    inside = np.zeros(len(addresses), bool)
    for x in filter(lambda x: hasattr(x, "data_ptr"), arguments):
        last = sum((n - 1) * step for n, step in zip(x.shape, x.stride(), strict=True))
        inside |= (addresses >= x.data_ptr()) & (addresses <= x.data_ptr() + last * x.itemsize)
    assert inside.all(), f"{kernel.__name__} went beyond its tensors"
