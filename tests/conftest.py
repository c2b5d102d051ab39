import os

# Tests run side by side, and the idle threads of BLAS would spin on the others' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Compiling and drawing make millions of small objects, which the collector would visit very often.
gc.set_threshold(50_000, 20, 20)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "long", settings.get_profile("seeded"), derandomize=False, max_examples=800
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder of real data that may not be shipped."""
    folder = Path(os.environ.get("TOMOFRAME_DATA", "not set"))
    if not folder.is_dir():
        pytest.skip("TOMOFRAME_DATA does not name the folder of real data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def stores(tmp_path_factory):
    """Keeps matrices out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOMOFRAME_STORE", str(tmp_path_factory.mktemp("stores") / "matrices"))
        yield
