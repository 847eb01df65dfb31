"""One BLAS thread for small and sparse work, where more threads cost more than they give."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
from threadpoolctl import ThreadpoolController

_THREADS_PAY_FROM = 1500  # tuned: rows of a dense matrix

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, inside a `with` block or a decorated function."""
    # The limit is global to the process, so only the last thread to leave may lift it.
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def threads_for(dense_rows: int) -> AbstractContextManager[None]:
    """Return a context that limits BLAS to one thread, unless the dense work is this large."""
    return one_thread() if dense_rows < _THREADS_PAY_FROM else nullcontext()
