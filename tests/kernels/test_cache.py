import numpy as np
import pytest

from vdenoise.kernels import compiler


def double(values):
    values[0] *= 2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_cache_root", lambda: tmp_path)
    monkeypatch.setattr(compiler, "_fingerprint", lambda _: "kernels")
    assert not loads(np.float32)
    return tmp_path


def loads(dtype):
    """Whether a new process would find the kernel compiled. Either way it must work."""
    kernel = compiler.kernel(double)
    kernel(values := np.full(1, 3, dtype))
    assert values[0] == 6
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old))])
def test_a_damaged_file_is_written_anew(cache, kind, damage):
    (path,) = cache.rglob(f"*.{kind}")
    path.write_bytes(damage(path.read_bytes()))
    assert [loads(np.float32), loads(np.float32)] == [False, True]


def test_an_index_that_was_saved_without_its_kernel(cache):
    (index,), (code,) = cache.rglob("*.nbi"), cache.rglob("*.nbc")
    stale = code.read_bytes()
    index.write_bytes(b"")
    loads(np.int64)
    code.write_bytes(stale)
    assert [loads(np.int64), loads(np.int64)] == [False, True]
