import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from channel_emulator.iq.fir import DELAY_SAMPLES, MEMORY_SAMPLES, Fir


@given(st.lists(st.integers(1, 100), min_size=1, max_size=5))
def test_blocks_of_any_lengths_give_one_convolution_with_symmetric_taps(lengths):
    taps = Fir().filter(np.eye(1, MEMORY_SAMPLES + 1, dtype=np.complex64)[0])
    assert (taps.argmax(), taps.tolist()) == (DELAY_SAMPLES, taps[::-1].tolist())
    stream = np.random.default_rng(0).standard_normal(2 * sum(lengths), np.float32)
    blocks, fir = np.split(stream.view(np.complex64), np.cumsum(lengths)[:-1]), Fir()
    wanted = np.convolve(np.concatenate(blocks), taps)[: sum(lengths)]
    assert np.allclose(np.concatenate([*map(fir.filter, blocks)]), wanted, atol=1e-5)
