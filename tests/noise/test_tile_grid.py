import numpy as np
import pytest

from tests.noise.scenes import scene, smooth_field, white
from tests.synthetic.planes import analysed
from vdenoise.noise import blocks
from vdenoise.noise.tile_grid import TileGrid, is_large


@pytest.mark.parametrize("luma", [(720, 1280), (1080, 1920), (1921, 1081), (4320, 7680), (256, 4096), (4100, 257)])
@pytest.mark.parametrize("subsampling", [(1, 1), (2, 2), (1, 4)])
def test_tiles_are_whole_blocks_apart_and_inside_the_plane(luma, subsampling):
    assert is_large(luma)
    shape = tuple(-(-length // step) for length, step in zip(luma, subsampling, strict=True))
    tiles, of_luma = TileGrid.spread(shape, luma, (7, 7)), TileGrid.spread(luma, luma, (7, 7))
    for taken, luma_taken, length, step in zip(tiles, of_luma, shape, subsampling, strict=True):
        assert taken.min() >= 0 and taken.max() < length
        assert (np.diff(taken.reshape(-1, 32)) == 1).all()
        assert np.abs(taken * step - luma_taken[::step]).max() <= 8 * step
    assert 0.3e6 < len(of_luma.rows) * len(of_luma.columns) < 0.53e6


def test_the_tiles_read_what_the_whole_frame_does(monkeypatch):
    luma = scene(frames=4, shape=(720, 1280))
    chroma = np.full((4, 360, 640), 128, np.float32) + white((4, 360, 640)) + 2 * smooth_field((4, 360, 640), 3, 2)
    luma = luma + (2 + luma / 30) * smooth_field(luma.shape, 0.6, 5)
    luma[:, :90] = luma[:, -90:] = 16
    frames = list(zip(luma, chroma, chroma, strict=True))
    quick = analysed(frames).noise[2]
    monkeypatch.setattr(blocks, "is_large", lambda shape: False)
    for found, whole in zip(quick, analysed(frames).noise[2], strict=True):
        assert found.sigma != whole.sigma
        tones = np.float32([75, 125, 175])
        assert found.sigma_at(tones) == pytest.approx(whole.sigma_at(tones), rel=0.08)
        assert np.sqrt(found.dct_variance(4, 4)) == pytest.approx(np.sqrt(whole.dct_variance(4, 4)), rel=0.15)
