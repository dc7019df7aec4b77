"""Fits the prices of the cost model's features to timings."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from trials import Trial, Weights

Vector = NDArray[np.float64]
UNITS = ["arithmetic", "memory", "chain", "core", "bus"]
# All errors are logarithms of ratios. Past this one an error counts linearly, so that a stray timing cannot pull far.
USUAL_ERROR = 0.15
# What it costs to move a price from its prior by a factor of e. It keeps rarely seen features sane.
PRIOR_PULL = 0.6
# A choice compares recipes of one kernel, so an error that all of them share counts only by this share.
SHARED_ERROR = 0.25
# The weight of a trial that is k times slower than the fastest falls with this power of k, as it would not be chosen.
FOCUS = 0.4
# A usual clock rate. It only relates the fitted prices to those that no trial sees, such as a barrier's.
HERTZ = 3.5e9


class Samples:
    """Timed runs, and a row of counts for each pass of each."""

    def __init__(self, kernels: list[list[Trial]], names: list[str]) -> None:
        groups = [
            [(trial.features[run], trial.seconds[run]) for trial in trials]
            for trials in kernels
            for run in range(len(trials[0].seconds))
            if trials[0].features[run]
        ]
        runs = [run for group in groups for run in group]
        passes = [(number, *each) for number, (features, _) in enumerate(runs) for each in features]
        self.group = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self.seconds = np.array([seconds for _, seconds in runs])
        self.run = np.array([number for number, _, _ in passes])
        self.times = np.array([times for _, times, _ in passes])
        self.counts = np.zeros((len(passes), len(names)))
        self.units = np.zeros((len(names), len(UNITS)))
        for row, (_, _, by_unit) in enumerate(passes):
            for unit, counts in by_unit.items():
                for name, count in counts.items():
                    self.counts[row, names.index(name)] = count
                    self.units[names.index(name), UNITS.index(unit)] = 1
        fastest = np.array([min(seconds for _, seconds in group) for group in groups])
        self.importance = (fastest[self.group] / self.seconds) ** FOCUS

    def cycles(self, prices: Vector, unhidden: float) -> Vector:
        """The cycles of each run, as `Weights::cycles` reckons them on one thread."""
        arithmetic, memory, chain, core, bus = (self.counts @ (self.units * prices[:, None])).T
        once = np.maximum(np.maximum(arithmetic, memory), chain) + unhidden * (arithmetic + memory) + core + bus
        return np.asarray(np.bincount(self.run, self.times * once), dtype=np.float64)

    def errors(self, prices: Vector, unhidden: float, hertz: float) -> Vector:
        """How far off each run is, mostly as seen from the other recipes for its kernel and size."""
        errors = np.log(self.cycles(prices, unhidden) / hertz / self.seconds)
        shared = np.bincount(self.group, errors * self.importance) / np.bincount(self.group, self.importance)
        return np.asarray((errors - (1 - SHARED_ERROR) * shared[self.group]) * self.importance, dtype=np.float64)


def fit(kernels: list[list[Trial]], prior: Weights) -> tuple[Weights, float]:
    """The prices that best explain the trials, and the median factor by which they still miss one."""
    kernels, names = [trials for trials in kernels if trials], list(prior["cycles"])
    if not kernels:
        return prior, 1.0
    samples = Samples(kernels, names)
    # The last unknown is a factor for all prices, which the prior does not pull on.
    start = np.array([*prior["cycles"].values(), prior["unhidden"], 1])

    def errors(steps: Vector) -> Vector:
        values = start * np.exp(steps)
        return samples.errors(values[:-2], values[-2], HERTZ / values[-1])

    def residuals(steps: Vector) -> Vector:
        own = errors(steps)
        softened = own / (1 + (own / USUAL_ERROR) ** 2) ** 0.25
        return np.concatenate([softened, PRIOR_PULL * steps[:-1]])

    steps = least_squares(residuals, np.zeros(len(start)), ftol=1e-4).x
    values = start * np.exp(steps)
    values[:-2][samples.counts.any(axis=0)] *= values[-1]
    *prices, unhidden, _ = (float(f"{value:.3g}") for value in values)
    miss = float(np.exp(np.median(np.abs(errors(steps) / samples.importance))))
    return {"unhidden": unhidden, "cycles": dict(zip(names, prices, strict=True))}, miss
