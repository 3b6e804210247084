import os
import signal

import pytest

# Two test workers share the cores, and the matrices are far too small to gain from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell starts a background job with Ctrl-C ignored, and several tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def compiled_search():
    """Only small networks can be checked by enumeration, and they would otherwise not reach it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hetbeam.decomposition.tree.small.MOST_USERS", 0)
        yield
