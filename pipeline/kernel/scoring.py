"""Compiled loops that score candidates for x and sum their posterior, in double precision."""

import math

import numpy as np

from pipeline.arrays import Array
from pipeline.kernel import numpy_scoring
from pipeline.kernel.styles import plain

_ROWS_TO_A_PRODUCT = 64  # so many sums of up to 10,000 terms multiply without overflow
_NEGLIGIBLE = -40.0  # the log of a term that is lost in a sum of many such terms beside 1


@plain.inlined
def share(log: float) -> float:
    """Return exp(log) for a log up to 0, to within 2e-10, in instructions that vectorise."""
    x = max(log, _NEGLIGIBLE) * (1 / 64)
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(6):
        value *= value
    return value


@plain.inlined
def _log(value: float) -> float:
    """Return the log of a number of at least 1, to within 1e-13, in instructions that vectorise."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
    z = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    series = 0.0
    for k in range(15, 0, -2):  # that of artanh
        series = series * (z * z) + 2 / k
    return (np.int32(bits >> 52) - 1022.5) * math.log(2) + z * series


@plain.compiled_or(numpy_scoring.mixture_log_likelihoods)
def mixture_log_likelihoods(
    left: Array, right: Array, log_weights: Array, variances: Array, means: Array, half: float
) -> Array:
    """Return, at [p, i, j], the log-likelihood of left[p, :, i] − right[p, :, j] under a mixture.

    A residual's density is its largest component's times a sum that is at least 1. Those sums are
    multiplied over the rows, so a candidate needs one logarithm.
    """
    (count, m, height), width, kinds = left.shape, right.shape[2], len(variances)
    table, products = np.zeros((count, height, width)), np.ones((height, width))
    real, imag, tops, sums = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    peaks, slopes = np.empty(kinds), np.empty(kinds)
    for c in range(kinds):
        peaks[c] = log_weights[c] - half * math.log(math.pi / half * variances[c])
        slopes[c] = half / variances[c]
    for p in range(count):
        for row in range(m):
            for j in range(width):
                real[j], imag[j] = right[p, row, j].real, right[p, row, j].imag
            for i in range(height):
                centre, peak, slope = left[p, row, i] - means[0], peaks[0], slopes[0]
                if kinds == 1:
                    for j in range(width):
                        table[p, i, j] += peak - slope * _distance(centre, real[j], imag[j])
                elif kinds == 2 and means[0] == means[1]:  # impulsive noise, in a single pass
                    other_peak, other_slope = peaks[1], slopes[1]
                    for j in range(width):
                        square = _distance(centre, real[j], imag[j])
                        first, second = peak - slope * square, other_peak - other_slope * square
                        table[p, i, j] += max(first, second)
                        products[i, j] *= 1 + share(-abs(first - second))
                else:
                    for j in range(width):
                        tops[j], sums[j] = peak - slope * _distance(centre, real[j], imag[j]), 1.0
                    for c in range(1, kinds):
                        centre, peak, slope = left[p, row, i] - means[c], peaks[c], slopes[c]
                        for j in range(width):
                            term = peak - slope * _distance(centre, real[j], imag[j])
                            lesser = share(-abs(term - tops[j]))
                            sums[j] = sums[j] * lesser + 1 if term > tops[j] else sums[j] + lesser
                            tops[j] = max(term, tops[j])
                    for j in range(width):
                        table[p, i, j] += tops[j]
                        products[i, j] *= sums[j]
            if kinds > 1 and (row == m - 1 or (row + 1) % _ROWS_TO_A_PRODUCT == 0):
                for i in range(height):
                    for j in range(width):
                        table[p, i, j] += _log(products[i, j])
                        products[i, j] = 1.0
    return table


@plain.inlined
def _distance(centre: complex, real: float, imag: float) -> float:
    """Return the squared distance between a complex number and one given by its parts."""
    return (centre.real - real) ** 2 + (centre.imag - imag) ** 2


@plain.compiled_or(numpy_scoring.log_marginals)
def log_marginals(
    table: Array, first_prior: Array, second_prior: Array, split: int, out: Array
) -> None:
    """Write the log-posterior at out[p, entry, symbol], up to a constant for each problem.

    ``table[p, i, j]`` is the log-likelihood of the candidate whose first ``split`` entries are the
    digits of i, and whose others are those of j. Every sum is scaled by its own largest term.
    """
    count, height, width = table.shape
    by_first, by_second, tops = np.empty(height), np.empty(width), np.empty(width)
    for p in range(count):
        for j in range(width):
            tops[j], by_second[j] = -np.inf, 0.0
        for i in range(height):
            top, total = -np.inf, 0.0
            for j in range(width):
                table[p, i, j] += first_prior[i] + second_prior[j]
                tops[j] = max(tops[j], table[p, i, j])
            for j in range(width):
                top = max(top, table[p, i, j])
            for j in range(width):
                total += share(table[p, i, j] - top)
            by_first[i] = top + _log(total)
        for i in range(height):
            for j in range(width):
                by_second[j] += share(table[p, i, j] - tops[j])
        for j in range(width):
            by_second[j] = tops[j] + _log(by_second[j])
        _digit_marginals(by_first, out[p, :split])
        _digit_marginals(by_second, out[p, split:])


@plain.step
def _digit_marginals(logs: Array, out: Array) -> None:
    """Write at out[place, digit] the log of the sum of exp(logs) over the words with that digit."""
    places, order = out.shape
    run = len(logs)
    for place in range(places):
        run //= order
        for digit in range(order):
            top, total = -np.inf, 0.0
            for start in range(digit * run, len(logs), order * run):
                for k in range(start, start + run):
                    top = max(top, logs[k])
            for start in range(digit * run, len(logs), order * run):
                for k in range(start, start + run):
                    total += share(logs[k] - top)
            out[place, digit] = top + _log(total)


@plain.compiled_or(numpy_scoring.likeliest)
def likeliest(
    mean: Array, var: Array, symbols: Array, log_prior: Array, half: float
) -> tuple[Array, Array]:
    """Return each entry's likeliest symbol, and each row's least log-odds against a runner-up."""
    count, n = mean.shape
    indices, margins = np.zeros((count, n), np.int64), np.full(count, np.inf)
    for p in range(count):
        for j in range(n):
            best, second, slope, index = -np.inf, -np.inf, half / var[p, j], 0
            for k in range(len(symbols)):
                miss = mean[p, j] - symbols[k]
                score = log_prior[k] - slope * (miss.real**2 + miss.imag**2)
                index = k if score > best else index
                best, second = max(best, score), max(second, min(best, score))
            indices[p, j], margins[p] = index, min(margins[p], best - second)
    return indices, margins
