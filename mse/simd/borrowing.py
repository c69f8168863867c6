"""Views that numba keeps no count of. Counting references to each table would add a fifth to the kernel's time."""

from typing import Any

import numba
from numba import types
from numba.extending import overload

from mse.simd.lanes import intrinsic


def borrowed(value: Any) -> Any:
    """The same value, with a view in place of each array in it. Only for the arguments of a call from Python,
    which keeps their arrays alive.
    """
    raise NotImplementedError("only for compiled code")


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@overload(borrowed, strict=False, jit_options={"forceinline": True})
def _borrowed(value: Any) -> Any:
    if isinstance(value, types.Array) and value.layout == "C":
        return lambda value: numba.carray(_pointer(value.ctypes.data), value.shape, value.dtype)
    if isinstance(value, types.NamedTuple | types.NamedUniTuple):
        # numba has no loop that builds a tuple, and recursion is slow to compile.
        fields = ", ".join(f"borrowed(value.{name})" for name in value.fields)
        return eval(f"lambda value: kind({fields})", {"kind": value.instance_class, "borrowed": borrowed})
    return lambda value: value
