"""The one place where compiler options and the disk cache are set."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would make every NaN test false. Fused multiply-add is all that we allow.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_SIBLING = re.compile(rb"^from screenkit\.kernels\.(\w+) import", re.MULTILINE)


@functools.cache
def source_digest(path: Path) -> str:
    """Hash a kernel file together with every kernel file that it imports."""
    source = path.read_bytes()
    imported = (source_digest(path.with_name(f"{name.decode()}.py")) for name in _SIBLING.findall(source))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile a function that Python calls: serial, without the GIL, cached on disk."""
    return _entry(function, nogil=True)


def brief_kernel(function: F) -> F:
    """Like `kernel`, but keep the GIL: handing it to another thread would take longer than the work."""
    return _entry(function, nogil=False)


def _entry(function: F, nogil: bool) -> F:
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    # Numba files its cache under the qualified name and watches the kernel's own file only.
    # With the digest in the name, a change to a helper elsewhere also forces a new compile.
    with contextlib.suppress(OSError):
        function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    options: dict[str, Any] = {"nogil": nogil, "no_cfunc_wrapper": True, **_OPTIONS}
    compiled: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no writable directory: compile in each process
        compiled.enable_caching()
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It cannot allocate, and so pays for no reference counts."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def allocating_helper(function: F) -> F:
    """Like `helper`, for one that makes arrays of its own."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: F) -> F:
    """Compile a small `helper` into its caller's loop."""
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def reader(function: F) -> F:
    """Like `kernel`, for a first argument that is the user's own matrix.

    It is compiled once for each number type, instead of again for each layout and read-only flag.
    The other arguments must have the same types in every call.
    """
    compiled: Any = kernel(function)
    if compiled is function:
        return function
    entries: dict[Any, Any] = {}

    @functools.wraps(function)
    def call(matrix: Any, *rest: Any) -> Any:
        if matrix.dtype not in entries:
            first = numba.types.Array(numba.from_dtype(matrix.dtype), 2, "A", readonly=True)
            entries[matrix.dtype] = compiled.compile((first, *map(numba.typeof, rest)))
        return entries[matrix.dtype](matrix, *rest)

    return cast(F, call)
