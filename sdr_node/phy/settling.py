"""A receiver's DC offset while it settles after tuning, or drifts.

It is fitted as a sum of decays. A filter that followed any slow change would also swallow a sender
on the centre frequency. That starts and stops at once, so the decays do not fit it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr_node.phy.band import Samples
from sdr_node.phy.filter_bank import taper

Offsets = NDArray[np.complex128]

_BLOCK = 64
_BESIDE_DC = [-4, -3, -2, 2, 3, 4]  # the bins that show the noise there
_RUN = 16  # blocks, over which a misfit must last
_SURE = 50.0  # times its variance, the square of the start's departure from the rest
_MOST_MISFIT = 2.0  # squared, over a block's noise
_ROUNDS = 4


def without_settling(samples: Samples) -> Samples:
    """Less the offset, if that changes smoothly. Otherwise they are left as they are."""
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    shape = taper(_BLOCK, _BLOCK // 2) * np.float32(2 / _BLOCK)
    spectra = fft.fft(blocks * shape)
    noise = (np.abs(spectra[:, _BESIDE_DC]).astype(float) ** 2).mean(axis=1)
    live = np.flatnonzero((blocks != blocks[:, :1]).any(axis=1) & (noise > 0))
    offsets, noise = spectra[live, 0].astype(complex), noise[live]
    if len(live) < _RUN or not _moves(offsets, noise):
        return samples
    # Time constants an octave apart stand in for any between them. The last is the steady part.
    rates = np.append(0.5 ** np.arange(1, len(blocks).bit_length() + 3), 0)  # for each block
    by_block = np.exp(-np.outer(np.arange(len(blocks) + 1), rates))
    within = np.exp(-np.outer(rates, np.arange(_BLOCK) / _BLOCK))
    if (sizes := _fit(by_block[live] * (within @ shape), offsets, np.sqrt(noise))) is None:
        return samples
    settled: Samples = samples - ((by_block * sizes) @ within).ravel()[: len(samples)]
    return settled.astype(np.complex64)


def _moves(offsets: Offsets, noise: NDArray[np.float64]) -> bool:
    departures = offsets - complex(np.median(offsets.real), np.median(offsets.imag))
    return bool((np.abs(np.cumsum(departures / noise)) ** 2 > _SURE * np.cumsum(1 / noise)).any())


def _fit(
    decays: NDArray[np.float64], offsets: Offsets, spread: NDArray[np.float64]
) -> Offsets | None:
    """Each decay's size. None if they leave a misfit that lasts."""
    weights = 1 / spread
    for _ in range(_ROUNDS):  # a sender near the centre counts for less each time
        sizes = np.linalg.lstsq(decays * weights[:, None], offsets * weights, rcond=1e-9)[0]
        misfits = (offsets - decays @ sizes) / spread
        weights = 1 / (spread * np.hypot(1, np.abs(misfits) / 2))
    runs = misfits[: len(misfits) // _RUN * _RUN].reshape(-1, _RUN)
    lasting = np.abs(runs.mean(axis=1)) ** 2 > np.maximum(_MOST_MISFIT, runs.var(axis=1))
    return None if lasting.any() else np.asarray(sizes, complex)
