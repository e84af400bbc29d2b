"""A plugin that Python gives as an instance, with no installed package."""

import pickle
import threading

import cloudpickle
import dask.array as da
import numpy as np
import pytest
from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from vdenoise import ConfigError, denoise
from vdenoise.pipeline.config.look import load_look
from vdenoise.plugin import Filter, FlowEstimator, GroupFilter

FRAMES = np.full((2, 16, 16), 100, np.uint8)


class Lift(Filter):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    levels: int = Field(1, le=50)
    frames: int = 0
    pattern: np.ndarray | None = None
    _model = PrivateAttr(0)

    @field_validator("levels")
    @classmethod
    def doubled(cls, levels):
        return 2 * levels

    @property
    def reach(self):
        return self.frames

    def denoise(self, frame):
        planes = frame.estimate or frame.noisy
        return [plane + self.levels + self._model + (0 if self.pattern is None else self.pattern) for plane in planes]


def lift(model=0, **settings):
    plugin = Lift(**settings)
    plugin._model = model
    return plugin


@pytest.mark.parametrize(
    ("arguments", "level"),
    [
        ({"config": lift(levels=2)}, 104),
        ({"config": [lift(), lift(model=10)]}, 112),
        ({"config": {"stages": ["box", lift(pattern=np.full((16, 16), 3))], "grain": 0.5}}, 102),
        ({"config": lift(model=10, levels=2), "overrides": {"lift.levels": 3}}, 116),
        ({"config": lift(levels=2), "overrides": {"lift.frames": 1}}, 104),
        ({"config": {"strength": 0, "zones": [{"end": 2, "strength": 1, "stages": [lift()]}]}}, 101),
    ],
)
def test_an_instance_runs_as_it_is(arguments, level):
    assert np.unique(denoise(FRAMES, sigma=5, **arguments)).tolist() == [level]


def test_local_classes_of_the_other_kinds_run_and_can_be_sent_to_a_worker():
    class Still(FlowEstimator):
        def flow(self, source, target):
            return np.zeros((*source.noisy[0].shape, 2))

    class Halve(GroupFilter):
        def denoise(self, batch):
            return batch.noisy / 2

    config = [Still(), {"search": {"patch": [8, 8, 1], "window": [16, 8, 3], "group": 4}}, Halve(), lift(model=10)]
    assert np.unique(denoise(FRAMES, sigma=5, config=config)).tolist() == [61]
    sent = pickle.loads(cloudpickle.dumps(load_look(config).chain))
    assert sent.names == ("still", "search", "halve", "lift") and sent.stages[-1]._plugin()._model == 10


def test_one_that_cannot_be_pickled_is_refused_for_a_lazy_array():
    with pytest.raises(ConfigError, match="cannot be sent"):
        denoise(da.from_array(FRAMES), config=lift(model=threading.Lock()))


def test_saved_work_is_keyed_on_all_that_an_instance_holds():
    def key(plugin):
        return str(load_look(plugin).key())

    lock = threading.Lock()
    assert key(lift(model=1)) == key(lift(model=1))
    assert len({key(one) for one in (lift(), lift(model=1), lift(levels=3), lift(model=lock), lift(model=lock))}) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": Lift}, r"give an instance of the plugin, as in Lift\(\)"),
        ({"config": Filter()}, "Filter has no denoise method"),
        ({"config": ["box", lift(frames=99)]}, "stage 2: lift: its reach must be"),
        ({"config": lift(), "overrides": ["lift.levels=99"]}, "lift.levels is 99"),
        ({"config": 3}, "config must be a path"),
    ],
)
def test_an_unfit_one_is_refused(arguments, message):
    with pytest.raises(ConfigError, match=message):
        denoise(FRAMES, **arguments)
