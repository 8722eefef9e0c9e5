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

from rollcut.milling.learning._prior import Prior
from rollcut.support._types import Floats, Integers

_FIRST, _ROUND = 1000, 400
_CLUSTERS = 4  # a frequency that is off by a whole lobe fits the labels too
_TAILS = 6
_ENOUGH = 300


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
    points: Floats, weights: Floats, scales: Floats, random: np.random.Generator
) -> list[tuple[int, Any]]:
    """Distributions for the next round, each with its number of points."""
    chosen = points[resampled(weights, 1000, random)]
    overall = np.cov(chosen.T) + np.diag(1e-3 * scales) ** 2
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster
        labels = kmeans2(chosen / chosen.std(axis=0), _CLUSTERS, minit="++", rng=random)[1]
    proposals = [(_ROUND // 4, stats.multivariate_t(chosen.mean(axis=0), overall, _TAILS))]
    for label in np.unique(labels):
        own = chosen[labels == label]
        distinct = len(np.unique(own, axis=0))
        if distinct > 2:
            trust = distinct / (distinct + 2 * len(scales))
            shape = trust * np.cov(own.T) + (1 - trust) * overall / 2
            count = max(2, round(0.75 * _ROUND * len(own) / len(chosen)))
            proposals.append((count, stats.multivariate_t(own.mean(axis=0), shape, _TAILS)))
    return proposals


def sample_posterior(
    prior: Prior,
    log_likelihood: Callable[[Floats], Floats],
    most: int,
    random: np.random.Generator,
) -> Sample:
    """With about `most` evaluations, or fewer if those are worth enough independent ones."""
    points = prior.sample(_FIRST, random)
    of_data, proposals = log_likelihood(points), list[tuple[int, Any]]()
    while True:
        density = prior.log_density(points)
        mixture = [np.log(count) + own.logpdf(points) for count, own in proposals]
        of_prior = density - logsumexp([np.log(_FIRST) + density, *mixture], axis=0)
        sample = Sample(points, softmax(of_prior + of_data))
        if sample.effective_size >= _ENOUGH or len(points) >= most:
            return sample
        weights = _tempered(of_prior, of_data, 8 * len(prior.scales))
        fitted = _proposals(points, weights, prior.scales, random)
        new = np.vstack([own.rvs(count, random) for count, own in fitted])
        points, of_data = np.vstack([points, new]), np.r_[of_data, log_likelihood(new)]
        proposals += fitted
