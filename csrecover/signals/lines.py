"""Spectral lines in unevenly sampled data, which may lie far above the mean rate of sampling."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.system import System
from csrecover.recovery.effort import Effort

# Points of the periodogram to the width of a peak. VanderPlas (2018) advises 5 to 10 where the
# peak is not refined afterwards.
_OVERSAMPLING = 4
# Frequencies in the periodogram, which bound its time. A record of over 65,536 samples has more:
# enough to reach this many cycles for each sample.
_MOST_FREQUENCIES = 2**20
_CYCLES_PER_SAMPLE = 4
# But no record has more than these, which take about half a gigabyte.
_ALL_FREQUENCIES = 2**22
# Lines are fitted to a random choice of at most so many samples, which bounds the time. The error
# of a line is then still 38 dB below the noise.
_MOST_SAMPLES = 20_000
# The chance that noise alone passes for a line.
_FALSE_ALARM = 0.01
# A signal of more lines, harmonics apart, is better served by windows. Chosen by hand.
_MOST_LINES = 12
# Four samples for each unknown of a sinusoid. Chosen by hand.
_SAMPLES_PER_LINE = 12
# The highest harmonic that is tried. An eclipse of a twentieth of the period needs about 30.
_HARMONICS = 32
# Peaks that are tried for each line, since the highest may be a trend's. Chosen by hand.
_PEAKS_TRIED = 3
# The rest are in cycles over the record, in which a peak's main lobe reaches 1 to either side.
# How far a line may move from its peak, within which the Gauss–Newton step is monotone.
_LARGEST_SHIFT = 0.3
# How finely a line is placed. Its phase is then right to 90 dB.
_PRECISION = 1e-5
# How far apart lines must be (Loumos and Deeming, 1978).
_RESOLUTION = 1.5
# How far to either side a peak is searched for the sidebands of a trend or a burst. Chosen by hand.
_SIDEBANDS = 4


@dataclass(eq=False)
class Lines:
    """A constant and sinusoids, fitted to `values` at `times` that run from −½ to ½.

    Each round takes the periodogram's peak if noise would not explain it, moves all frequencies to
    their least-squares places on the engine, and adds the harmonics that stand out. Astronomers
    call this prewhitening.

    Attributes:
        weights: the inverse of each value's error, with a median of 1.
        fundamentals: in cycles over the record.
        orders: for each sinusoid a row, whose product with `fundamentals` is its frequency.
    """

    times: Array
    values: Array
    weights: Array
    method: Method
    fundamentals: Array = field(default_factory=lambda: np.zeros(0))
    orders: Array = field(default_factory=lambda: np.zeros((0, 0)))
    effort: Effort = field(default_factory=Effort)

    def __post_init__(self) -> None:
        steps = np.diff(self.times)
        # The closest samples set the highest frequency that can be told from its aliases.
        highest = 0.5 / np.quantile(steps[steps > 0], 0.05)
        most = np.clip(
            _OVERSAMPLING * _CYCLES_PER_SAMPLE * len(steps), _MOST_FREQUENCIES, _ALL_FREQUENCIES
        )
        self._half = int(np.clip(_OVERSAMPLING * highest, 8, most))
        if len(self.times) > _MOST_SAMPLES:
            chosen = np.random.default_rng(0).choice(len(self.times), _MOST_SAMPLES, replace=False)
            self.times, self.values = self.times[chosen], self.values[chosen]
            self.weights = self.weights[chosen]
        while len(self.fundamentals) < _MOST_LINES and self._has_room() and self._add_line():
            self._refine()
            if self._add_harmonics():
                self._refine()
        vars(self).pop("_transform", None)  # It may hold a large grid.

    def __str__(self) -> str:
        count = len(self.orders)
        return f"{count} line{'s' * (count > 1)}" if count else ""

    @property
    def with_harmonics(self) -> Array:
        """The fundamentals that have any."""
        return self.fundamentals[self.orders.max(0, initial=0) > 1]

    @property
    def unknowns(self) -> int:
        return 1 + len(self.fundamentals) + 2 * len(self.orders)

    def at(self, times: Array) -> Array:
        frequencies = self.orders @ self.fundamentals
        amplitudes, parts = self._fit(frequencies)[0], -(-len(times) // _MOST_SAMPLES)
        pieces = np.array_split(times, parts)
        return np.concatenate([self._basis(frequencies, piece) @ amplitudes for piece in pieces])

    def _has_room(self) -> bool:
        return _SAMPLES_PER_LINE * (len(self.orders) + 1) <= len(self.times)

    def _basis(self, frequencies: Array, times: Array) -> Array:
        waves = np.exp(2j * np.pi * np.outer(times, frequencies))
        parts = [waves] if np.iscomplexobj(self.values) else [waves.real, waves.imag]
        return np.column_stack([*parts, np.ones(len(times))])

    def _fit(self, frequencies: Array) -> tuple[Array, Array]:
        """Least-squares amplitudes, and the weighted residual."""
        basis = self.weights[:, None] * self._basis(frequencies, self.times)
        amplitudes = np.linalg.lstsq(basis, self.weights * self.values, 1e-7)[0]
        return amplitudes, self.weights * self.values - basis @ amplitudes

    def _stands_out(self, frequency: float, trials: int) -> bool:
        """An F-test of one more sinusoid, which was the best of so many."""
        present = self.orders @ self.fundamentals
        before, after = (
            np.linalg.norm(self._fit(one)[1]) ** 2 for one in (present, np.r_[present, frequency])
        )
        free = (len(self.times) - self.unknowns - 2) / (1 if np.iscomplexobj(self.values) else 2)
        is_resolved = before > _PRECISION**2 * 100 * np.linalg.norm(self.values) ** 2
        return bool(is_resolved and after < before * (_FALSE_ALARM / trials) ** (1 / free))

    @cached_property
    def _transform(self) -> Any:
        """The non-uniform FFT from the samples to the periodogram's frequencies."""
        import finufft

        plan = finufft.Plan(1, (2 * self._half,), eps=1e-4, isign=-1, nthreads=1, upsampfac=1.25)
        plan.setpts(2 * np.pi / _OVERSAMPLING * self.times)
        return plan

    def _add_line(self) -> bool:
        present = self.orders @ self.fundamentals
        residual = (self.weights * self._fit(present)[1]).astype(complex)
        sums = self._transform.execute(residual)
        sizes, frequencies = np.abs(sums), np.arange(-self._half, self._half) / _OVERSAMPLING
        if not np.iscomplexobj(self.values):
            sizes, frequencies = sizes[self._half :], frequencies[self._half :]
        for taken in [0, *present]:
            sizes[np.abs(frequencies - taken) < _RESOLUTION] = 0
        for _ in range(_PEAKS_TRIED):
            peak = frequencies[sizes.argmax()]
            if not sizes.any() or not self._stands_out(peak, self._half):
                return False
            if self._is_narrow(peak, sizes.max()):
                self.fundamentals = np.r_[self.fundamentals, peak]
                self.orders = np.pad(self.orders, (0, 1))
                self.orders[-1, -1] = 1
                return True
            sizes[np.abs(frequencies - peak) < 2 * _SIDEBANDS] = 0
        return False

    def _is_narrow(self, peak: float, size: float) -> bool:
        """A fitted line leaves little beside it. A trend or a burst leaves sidebands."""
        rest = self.weights * self._fit(np.r_[self.orders @ self.fundamentals, peak])[1]
        near = peak + np.arange(-_SIDEBANDS, _SIDEBANDS + 0.5, 0.5)
        left = np.abs(np.exp(-2j * np.pi * np.outer(near, self.times)) @ rest).max()
        by_chance = np.linalg.norm(rest) * math.sqrt(math.log(len(near) / _FALSE_ALARM))
        return bool(left < max(size / 3, by_chance))

    def _add_harmonics(self) -> bool:
        """Those of the newest line. Their frequencies need no search, so faint ones can pass."""
        count, newest = len(self.orders), np.eye(len(self.fundamentals))[-1]
        misses = 0
        for order in range(2, _HARMONICS + 1):
            if misses < 2 and self._has_room():
                frequency = order * self.fundamentals[-1]
                is_free = np.abs(self.orders @ self.fundamentals - frequency).min() > _RESOLUTION
                is_there = bool(is_free) and self._stands_out(frequency, 3)
                self.orders = np.vstack([self.orders, *[order * newest] * is_there])
                misses = 0 if is_there else misses + 1
        return len(self.orders) > count

    def _refine(self) -> None:
        """F is minus the Gauss–Newton step, which is monotone within the width of a peak."""
        start = self.fundamentals

        def residual(shifts: Array) -> Array:
            step = self._gauss_newton(start + shifts)
            return shifts - np.clip(shifts + step, -_LARGEST_SHIFT, _LARGEST_SHIFT)

        system = System(residual, np.zeros(len(start)))
        result = run(system, self.method, tol=_PRECISION, rtol=1e-2, max_iter=200)
        self.fundamentals = start + result.x - result.fun * result.success
        self.effort += Effort.of(result, self.method, "the frequencies of lines", len(start))

    def _gauss_newton(self, fundamentals: Array) -> Array:
        frequencies = self.orders @ fundamentals
        amplitudes, misfit = self._fit(frequencies)
        count, basis = (
            len(frequencies),
            self.weights[:, None] * self._basis(frequencies, self.times),
        )
        if np.iscomplexobj(self.values):
            turns = 1j * basis[:, :count] * amplitudes[:count]
        else:
            cosines, sines = basis[:, :count], basis[:, count:-1]
            turns = cosines * amplitudes[count:-1] - sines * amplitudes[:count]
        slopes = 2 * math.pi * self.times[:, None] * turns @ self.orders
        slopes -= basis @ np.linalg.lstsq(basis, slopes, 1e-7)[0]
        normal = (slopes.conj().T @ slopes).real
        # Damping leaves a line that the data cannot place where it is.
        normal += np.vdot(misfit, misfit).real / len(misfit) * np.eye(len(normal))
        return np.linalg.lstsq(normal, (slopes.conj().T @ misfit).real)[0]
