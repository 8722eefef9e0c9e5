"""Adaptive multiple importance sampling, after Cornuet, Marin, Mira and Robert (2012).

Each round draws from Student's distributions that are fitted to what has been found so far, with the
likelihood tempered until enough points count. All points are weighed against the mixture of all rounds.
Unlike a chain's, a round's points are independent of each other, so ranks can share them.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, softmax

from rollcut.support._types import Floats, Integers

_FIRST, _ROUND = 256, 200
_CLUSTERS = 3  # a frequency that is off by a whole lobe fits the labels too
_TAILS = 12
_ENOUGH = 120
_PATIENCE, _STUCK = 600, 0.12  # points, and the weight of one from which the tempering has stalled


@dataclass(frozen=True, eq=False)
class Sample:
    """Points with weights that add up to 1."""

    points: Floats
    weights: Floats

    @property
    def effective_size(self) -> float:
        return _effective_size(self.weights)


def _effective_size(weights: Floats) -> float:
    return float(1 / np.sum(weights**2))


def resampled(weights: Floats, count: int, random: np.random.Generator) -> Integers:
    """Equally likely indices in random order, each as often as its weight asks for, within one."""
    places = (np.arange(count) + random.random()) / count
    return random.permutation(np.searchsorted(np.cumsum(weights)[:-1], places))


def _tempered(of_prior: Floats, of_data: Floats, size: float) -> Floats:
    """Weights with as much of the likelihood as leaves this effective size."""
    for power in 0.85 ** np.arange(60):
        weights = softmax(of_prior + power * of_data)
        if _effective_size(weights) >= size:
            return weights
    # A few points outweigh the rest even so, and are cut down to the others.
    logs = of_prior + of_data
    return softmax(np.minimum(logs, np.sort(logs)[-int(size)]))


def _proposals(
    points: Floats, weights: Floats, random: np.random.Generator
) -> list[tuple[int, Any]]:
    """Distributions for the next round, each with its number of points."""
    chosen = points[resampled(weights, 1000, random)]
    dimension = points.shape[1]
    overall = 1.2 * np.cov(chosen.T) + 1e-4 * np.eye(dimension)
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster
        labels = kmeans2(chosen / chosen.std(axis=0), _CLUSTERS, minit="++", rng=random)[1]
    proposals = [(_ROUND // 4, stats.multivariate_t(chosen.mean(axis=0), overall, _TAILS))]
    for label in np.unique(labels):
        own = chosen[labels == label]
        distinct = len(np.unique(own, axis=0))
        if distinct > 2:
            trust = distinct / (distinct + 4 * dimension)
            shape = trust * np.cov(own.T) + (1 - trust) * 0.7 * overall
            count = max(2, round(0.75 * _ROUND * len(own) / len(chosen)))
            proposals.append((count, stats.multivariate_t(own.mean(axis=0), shape, _TAILS)))
    return proposals


def _closing_in(proposals: list[tuple[int, Any]], sample: Sample) -> list[tuple[int, Any]]:
    """A peak too narrow for the tempered fit to notice gets most of the round."""
    overall, points, weights = proposals[0][1].shape, sample.points, sample.weights
    heaviest = points[np.argsort(weights)[-4 * points.shape[1] :]]
    near = [
        (points[weights.argmax()], overall / 10),
        (weights @ points, np.cov(heaviest.T) + overall / 50),
    ]
    return [
        *((max(2, count // 4), own) for count, own in proposals),
        *((3 * _ROUND // 8, stats.multivariate_t(*own, _TAILS)) for own in near),
    ]


def sample_posterior(
    dimension: int,
    log_likelihood: Callable[[Floats], Floats],
    most: int,
    random: np.random.Generator,
) -> Sample:
    """For a standard normal prior. Stops at about `most` points, or once they are worth enough."""
    points = stats.qmc.MultivariateNormalQMC(np.zeros(dimension), rng=random).random(_FIRST)
    of_data, proposals = log_likelihood(points), list[tuple[int, Any]]()
    while True:
        density = stats.norm.logpdf(points).sum(axis=1)
        mixture = [np.log(count) + own.logpdf(points) for count, own in proposals]
        of_prior = density - logsumexp([np.log(_FIRST) + density, *mixture], axis=0)
        sample = Sample(points, softmax(of_prior + of_data))
        if sample.effective_size >= _ENOUGH or len(points) >= most:
            return sample
        weights = _tempered(of_prior, of_data, 10 * dimension)
        fitted = _proposals(points, weights, random)
        if len(points) > _PATIENCE and sample.weights.max() > _STUCK:
            fitted = _closing_in(fitted, sample)
        new = np.vstack([own.rvs(count, random) for count, own in fitted])
        points, of_data = np.vstack([points, new]), np.r_[of_data, log_likelihood(new)]
        proposals += fitted
