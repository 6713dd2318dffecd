"""Measurements behind a sensor: the error of ``solve``, its cost, and the theory's accuracy."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pipeline import solve
from pipeline.arrays import Array
from pipeline.priors import BernoulliGaussian, Gaussian, GaussianMixture
from pipeline.sensors import Clip, Quantiser, Sensor
from pipeline.sensors.nominal import Adc

SIGNAL = BernoulliGaussian(rho=0.95)
_POWER = SIGNAL.moments().power
_SD = _POWER**0.5
# The background is 30 dB below A x, and 5% of the samples are impulses 10 dB above it.
NOISE = GaussianMixture([0.95, 0.05], [1e-3 * _POWER, 10 * _POWER])
SENSORS: dict[str, Sensor] = {
    "1 bit": Adc(1).at(_SD),
    "2 bits": Adc(2).at(_SD),
    "3 bits": Adc(3).at(_SD),
    "Clipped at half a deviation": Clip(-_SD / 2, _SD / 2),
    "Censored at 0": Clip(low=0),
    "Uneven edges": Quantiser([_SD * each for each in (-1.5, -0.2, 0.1, 0.5, 2)]),
    "Clipped above only": Clip(high=0.3 * _SD),
}


def draw(seed: int, m: int = 500, n: int = 500) -> tuple[Array, Array, Array]:
    """Return A, x and A x + w."""
    rng = np.random.default_rng(seed)
    a, x = rng.standard_normal((m, n)) / n**0.5, SIGNAL.sample(rng, n)
    return a, x, a @ x + NOISE.sample(rng, m)


def error_db(estimate: Array, x: Array) -> float:
    """Return the error of the best multiple of an estimate."""
    cosine = estimate @ x / (np.linalg.norm(estimate) * np.linalg.norm(x) + 1e-300)
    return float(10 * np.log10(1 - cosine**2))


def errors(seeds: int = 10) -> None:
    """solve behind a sensor at 500 x 500: the median error in dB, after the best rescaling"""
    print("| Sensor | Priors given | Priors learned | Gaussian noise assumed | No `sensor=` |")
    print("|---" * 5 + "|")
    gaussian = Gaussian(NOISE.moments().variance)
    for name, sensor in SENSORS.items():
        ways: list[dict[str, Any]] = [
            {"sensor": sensor, "signal": SIGNAL, "noise": NOISE},
            {"sensor": sensor},
            {"sensor": sensor, "signal": SIGNAL, "noise": gaussian},
            {},
        ]
        with warnings.catch_warnings(action="ignore"):
            found = [
                [error_db(solve(a, sensor.measure(u), **way).x, x) for way in ways]
                for a, x, u in map(draw, range(seeds))
            ]
        cells = " | ".join(f"{each:.1f}" for each in np.median(found, 0))
        print(f"| {name} | {cells} |", flush=True)


def cost(rounds: int = 5) -> None:
    """The process time of an iteration at 500 x 1000 behind a sensor, over that with none"""
    a, _, u = draw(0, 500, 1000)
    for label, priors in (("given", {"signal": SIGNAL, "noise": NOISE}), ("learned", {})):
        sensors = {"none": None} | dict(list(SENSORS.items())[:4])
        seconds: dict[str, list[float]] = {name: [] for name in sensors}
        for _ in range(rounds):
            for name, sensor in sensors.items():
                y = sensor.measure(u) if sensor else u
                seconds[name].append(_iteration(solve, a, y, sensor=sensor, **priors))
        plain = np.median(seconds.pop("none"))
        ratios = ", ".join(
            f"{name} {np.median(each) / plain:.2f}" for name, each in seconds.items()
        )
        print(f"Priors {label}: {1e3 * plain:.2f} ms with no sensor. {ratios}", flush=True)


def _iteration(solver: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    """Return the median time between iterations, which leaves the factorisation out."""
    times: list[float] = []
    with warnings.catch_warnings(action="ignore"):
        solver(
            *arguments,
            **options,
            max_iter=30,
            tol=0,
            form="scalar",
            callback=lambda _: times.append(time.process_time()),
        )
    return float(np.median(np.diff(times[:30])))


def sensors() -> None:
    """solve behind a sensor: its errors at 500 x 500, and the cost of an iteration"""
    errors()
    cost()
