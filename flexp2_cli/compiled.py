"""How every kernel is compiled."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import extending

from flexp2_cli.kernel_cache import keep_on_disk

# Reordering sums lets loops vectorise. The flags that assume away NaN and infinity stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def _checksum(module: Path) -> int:
    """Of a module and those of flexp2 that it imports. A kernel may use steps and constants from these files only."""
    source, root = module.read_bytes(), Path(__file__).parent
    names = re.findall(rb"^from flexp2_cli\.([\w.]+) import", source, re.MULTILINE)
    imported = (root.joinpath(*name.decode().split(".")).with_suffix(".py") for name in names)
    return zlib.crc32(b"".join([source, *(path.read_bytes() for path in imported if path.is_file())]))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the GIL, and keep the machine code on disk where any folder allows it."""
    # Numba notices a change only in the kernel's own file. Its cache goes by name, so the name covers the rest.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    keep_on_disk(dispatcher)
    return dispatcher


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which is compiled and cached with it. Called from Python, it runs as Python."""
    return extending.register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A step that is too small to repay a call, or has one caller: LLVM optimises a step again within each caller."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """A step that writes its own LLVM instructions."""
    return extending.intrinsic(function)
