import os

from hypothesis import HealthCheck, Phase, settings

# The same few examples on every run. HYPOTHESIS_PROFILE=searching tries many new ones, and shrinks a failure.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile(
    "seeded", derandomize=True, max_examples=25, phases=[Phase.explicit, Phase.generate], **_COMMON
)
settings.register_profile("searching", derandomize=False, max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
