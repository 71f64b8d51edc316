"""Noticing that measured workloads come in bursts, which resampling would remove."""

import math
import warnings

import numpy as np

from ldfenv.support.arrays import FloatArray

_LAGS = 64  # far enough to see the key frames of a video
_ROWS = 100_000  # looked at, in a long trace
_PLAIN, _EXTREMES = 0.15, 20


def _strongest_correlation(values: FloatArray, lags: int) -> tuple[int, float]:
    centred = values / max(values.max(), 1e-300)
    centred -= centred.mean()
    # Not a BLAS product, which would start threads for a moment's work.
    sums = np.array(
        [(centred[lag:] * centred[: len(centred) - lag]).sum() for lag in range(min(lags, len(values) // 4) + 1)]
    )
    if len(sums) < 2 or sums[0] <= 1e-20:
        return 1, 0.0
    lag = 1 + int(np.abs(sums[1:]).argmax())
    return lag, float(sums[lag] / sums[0])


def warn_if_correlated(values: FloatArray, source: str) -> None:
    """Warn of a correlation that is both large and beyond chance."""
    head = values[:_ROWS]
    # Clipping keeps a few huge values from hiding a correlation, or from making one by chance.
    lag, clipped = _strongest_correlation(np.minimum(head, np.quantile(head, 0.95)), _LAGS)
    if abs(clipped) < 0.3 and len(head) > 2 * _EXTREMES:  # that clipping would also erase bursts that are rare
        rare = _strongest_correlation(np.minimum(head, np.sort(head)[-_EXTREMES]), 1)
        lag, clipped = rare if rare[1] > 0.3 else (lag, clipped)
    if abs(clipped) > max(_PLAIN, 5 / math.sqrt(len(head))):
        warnings.warn(
            f"{source}: the values are correlated (about {clipped:.1f} at lag {lag}, with the largest clipped), but "
            'are being resampled, which removes their bursts. Set order = "recorded" to keep them, or '
            'order = "random" if this is what you mean.',
            stacklevel=1,  # one place, so that Python shows the same warning once
        )


def drifts_slowly(values: FloatArray, span: int) -> bool:
    """Whether the means of successive stretches of `span` rows differ by some percent, and follow each other."""
    means = values[: len(values) // span * span].reshape(-1, span).mean(axis=1)
    if len(means) < 4 or means.std() <= 0.02 * means.mean():
        return False
    centred = means - means.mean()
    return bool((centred[1:] * centred[:-1]).sum() > 0.5 * (centred**2).sum())
