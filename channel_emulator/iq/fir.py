"""The roll-off of the FIR that pyadi-iio loads into a Pluto, for one direction's stream."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, convolution_matrix

from sdr_node.phy.band import Samples

DELAY_SAMPLES = 16  # its 128 taps run at four times the sample rate
MEMORY_SAMPLES = 2 * DELAY_SAMPLES
#: Worked out from its taps, by the distance from the LO as a share of the sample rate.
_GAINS_DB = {0.44: 0.0, 0.45: -0.06, 0.46: -0.33, 0.47: -0.96, 0.48: -2.1, 0.49: -3.93, 0.5: -6.62}


class Fir:
    def __init__(self) -> None:
        self._memory = np.zeros(MEMORY_SAMPLES, np.complex64)

    def filter(self, block: Samples) -> Samples:
        """As many samples as came in, `DELAY_SAMPLES` late."""
        count = len(block)
        padded = np.zeros(MEMORY_SAMPLES + count + -count % MEMORY_SAMPLES, np.complex64)
        padded[:MEMORY_SAMPLES], padded[MEMORY_SAMPLES:][:count] = self._memory, block
        self._memory = padded[count:][:MEMORY_SAMPLES].copy()
        # A column for each stretch as long as the memory. Products take half the time of an FFT.
        stretches = padded.view(np.float32).reshape(-1, 2 * MEMORY_SAMPLES).T
        of_previous, of_own = _matrices()
        sums = blas.sgemm(1, of_previous, stretches[:, :-1])
        sums = blas.sgemm(1, of_own, stretches[:, 1:], 1, sums, overwrite_c=True)
        filtered: Samples = sums.T.ravel().view(np.complex64)
        return filtered[:count]


@functools.cache
def _matrices() -> list[NDArray[np.float32]]:
    """What the I and Q of a stretch get from the stretch before it, and from its own."""
    weights = convolution_matrix(_taps(), 2 * MEMORY_SAMPLES, "valid")
    halves = np.hsplit(np.kron(weights, np.eye(2)), 2)
    return [np.asfortranarray(half, np.float32) for half in halves]


def _taps() -> NDArray[np.float64]:
    """The symmetric ones that best fit the gains, and above all the flat part."""
    shares = np.linspace(0, 0.5, 501)
    wanted = 10 ** (np.interp(shares, list(_GAINS_DB), list(_GAINS_DB.values())) / 20)
    weights = np.where(shares <= 0.45, 5.0, 1.0)
    cosines = np.cos(2 * np.pi * np.outer(shares, np.arange(DELAY_SAMPLES + 1)))
    half = np.linalg.lstsq(cosines * weights[:, None], wanted * weights, rcond=None)[0]
    return np.concatenate([half[:0:-1] / 2, half[:1], half[1:] / 2])
