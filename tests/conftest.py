import os
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings

# The same few examples on every run. HYPOTHESIS_PROFILE=searching tries many new ones, and shrinks a failure.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile(
    "seeded", derandomize=True, max_examples=25, phases=[Phase.explicit, Phase.generate], **_COMMON
)
settings.register_profile("searching", derandomize=False, max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(autouse=True)
def same_scheduling_policy():
    """Fail the test that opens SVT-AV1 outside `same_priority`, not whichever runs later in the same process."""
    if sys.platform != "linux":
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    yield
    if os.sched_getscheduler(0) != policy:
        os.sched_setscheduler(0, policy, priority)
        pytest.fail("the test left its thread with another scheduling policy")
