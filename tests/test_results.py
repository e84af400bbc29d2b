"""Saved work is keyed on the version. If results changed without it, a resumed file could join old frames to new."""

import pytest

from tests.recorded_results import differences, digest, recorded
from vdenoise import __version__
from vdenoise.pipeline.config.presets import preset_names

# In levels. Another processor or library flips near ties among patches, which moves single pixels but not the amount.
AMOUNT, PICTURE = 0.015, 0.2
RECORD_ANEW = "run 'python -m tests.recorded_results'"


def test_the_record_is_of_this_version_and_these_presets():
    assert (recorded()["version"], list(recorded()["presets"])) == (__version__, preset_names()), RECORD_ANEW


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_gives_the_results_of_its_version(preset):
    amount, picture = differences(digest(preset), recorded()["presets"][preset])
    assert amount < AMOUNT and picture < PICTURE, f"results have changed: raise the version, then {RECORD_ANEW}"
