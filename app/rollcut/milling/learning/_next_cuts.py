"""The test cuts that would tell the most about the limit."""

import numpy as np

from rollcut.support._types import Floats

_SHARES = (0.3, 0.4, 0.5, 0.6, 0.7)  # of the machines that chatter in a candidate
_DOUBT = 0.04  # the variance that a wrong label adds to a verdict


def most_telling(limits: Floats, deepest: float, count: int) -> list[tuple[int, float]]:
    """Indices of speeds with their depths, from limits that are indexed [machine, speed].

    Each cut is the one whose verdict explains the most of the variance of the limit's logarithm, over
    all speeds, that the cuts before it leave. So the set does not ask the same thing twice.
    """
    logs = np.log(limits)
    logs = np.clip(logs, *np.quantile(logs, [0.05, 0.95], axis=0))
    depths = np.minimum(np.quantile(limits, _SHARES, axis=0), deepest)
    depths = np.array([float(f"{depth:.3g}") for depth in depths.ravel()]).clip(max=deepest)
    speeds = np.tile(np.arange(limits.shape[1]), len(_SHARES))
    verdicts = (limits[:, speeds] < depths).astype(float)
    # Each verdict's own doubt is a further source of variance, which the limit does not share.
    verdicts = np.vstack(
        [verdicts - verdicts.mean(axis=0), np.sqrt(_DOUBT * len(limits)) * np.eye(len(depths))]
    )
    logs -= logs.mean(axis=0)
    chosen: list[tuple[int, float]] = []
    is_open = np.ones(len(depths), dtype=bool)
    while len(chosen) < count and is_open.any():
        explained = np.sum((logs.T @ verdicts[: len(logs)]) ** 2, axis=0)
        gains = explained / (np.sum(verdicts**2, axis=0) + 1e-12)
        best = int(np.where(is_open, np.round(gains, 9), -1).argmax())
        chosen.append((int(speeds[best]), float(depths[best])))
        is_open &= (speeds != speeds[best]) | (depths != depths[best])
        along = verdicts[:, best] / np.linalg.norm(verdicts[:, best])
        verdicts -= np.outer(along, along @ verdicts)
    return sorted(chosen)
