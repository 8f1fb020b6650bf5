import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def quiet():
    """For tests that call below the public functions, which silence NumPy themselves."""
    with np.errstate(all="ignore"):
        yield
