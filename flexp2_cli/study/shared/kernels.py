"""Getting the kernels ready for the workers, and telling the user if they must be compiled or cannot be kept."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.workers import InProcess, LocalWorkers

log = logging.getLogger("flexp2")


def prepare_kernels(workers: LocalWorkers, console: Console) -> None:
    """One worker loads the kernels first, so that they are not compiled by every worker at once."""
    workers.prepare(_compile_kernels, console.announce, partial(_tell, console))


@contextmanager
def kernels_for(workers: LocalWorkers, console: Console) -> Iterator[None]:
    """Within this process, only the kernels that are used get loaded."""
    if not isinstance(workers, InProcess):
        prepare_kernels(workers, console)
        yield
        return
    from flexp2_cli.kernel_cache import cache_warnings
    from flexp2_cli.resolve.warmup import announcing_compilation

    with announcing_compilation(console.announce or log.info):
        yield
    _tell(console, cache_warnings())


def _tell(console: Console, warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
        console.warn(warning)


def _compile_kernels(announce: Callable[[str], None] | None) -> list[str]:
    from flexp2_cli.kernel_cache import cache_warnings
    from flexp2_cli.resolve.warmup import compile_kernels

    compile_kernels(announce or log.info)
    return cache_warnings()
