"""A sound recording."""

import io
import warnings
from pathlib import Path

import numpy as np

from rollcut.readers._files import read_bytes
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats


def read_wav(path: Path) -> tuple[Floats, float]:
    """The loudest channel without its mean, in any unit, and the samples in a second."""
    from scipy.io import wavfile

    content = read_bytes(path, 200)
    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            rate, samples = wavfile.read(io.BytesIO(content))
    except Exception:  # a damaged header fails in many ways
        raise CaseError(
            f"{path.name} is damaged, compressed, or no WAV file. Export it as WAV with PCM."
        ) from None
    if any("prematurely" in str(remark.message) for remark in remarks or ()):
        warn(f"{path.name} is cut short. What is left of it is used.")
    if not (rate and samples.size and np.isfinite(samples).all()):
        raise CaseError(f"{path.name} holds no sound, or samples that are no numbers.")
    channels = samples.reshape(len(samples), -1).astype(float)
    channels -= channels.mean(axis=0)
    return channels[:, channels.std(axis=0).argmax()], float(rate)
