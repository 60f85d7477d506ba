"""One lock for each estimator that is written to.

They are kept apart from the estimators, which can then be copied, cloned and pickled freely.
"""

import os
import weakref
from threading import RLock
from typing import Any

_locks: dict[int, Any] = {}
if hasattr(os, "register_at_fork"):
    # The thread that holds a lock does not exist in a child process, and would never release it.
    os.register_at_fork(after_in_child=_locks.clear)


def lock_of(estimator: Any) -> Any:
    key = id(estimator)
    lock = _locks.get(key)
    if lock is None:
        lock = _locks.setdefault(key, RLock())
        weakref.finalize(estimator, _locks.pop, key, None)
    return lock
