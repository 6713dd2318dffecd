"""Write the posterior moments that the tests hold each prior's denoiser to.

    python scripts/posterior_references.py

It integrates the laws in tests/densities.py with mpmath, and writes tests/fixtures/posteriors.json.
Only missing and outdated references are computed. Delete that file to compute them all.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import mpmath as mp
import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def posterior(law: Any, r: Any, var: Any) -> tuple[float, float]:
    """Return the posterior mean and variance, in 30-digit arithmetic.

    Gauss-Legendre panels double in width away from each end of a piece and from its mode.
    """
    r, var = mp.mpf(r), mp.mpf(var)
    terms = [(mp.log(weight) - (r - v) ** 2 / (2 * var), mp.mpf(v)) for weight, v in law.atoms]
    for log_density, low, high in law.pieces:

        def log_f(v: Any, log_density: Any = log_density) -> Any:
            return log_density(v) - (r - v) ** 2 / (2 * var)

        reach = abs(r) + 15 * mp.sqrt(var) + 10
        ends = [mp.mpf(end) for end in (low, high) if mp.isfinite(end)]
        low, high = mp.mpf(max(low, -reach)), mp.mpf(min(high, reach))
        finest = min(mp.sqrt(var), var / reach, 1) / 16
        cuts = {low, high}
        for anchor in [*ends, _mode(log_f, low, high, finest), min(max(r, low), high)]:
            step = finest
            while step < high - low:
                cuts.update(v for v in (anchor - step, anchor + step) if low < v < high)
                step *= 2
        panels = [(a, b, log_f((a + b) / 2)) for a, b in pairwise(sorted(cuts))]
        top = max(height for *_, height in panels)
        for a, b, height in panels:
            if height > top - 70:
                for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                    v = a + (b - a) * (node + 1) / 2
                    terms.append((mp.log(weight * (b - a) / 2) + log_f(v), v))
    top = max(log for log, _ in terms)
    terms = [(mp.exp(log - top), v) for log, v in terms]
    total = mp.fsum(weight for weight, _ in terms)
    mean = mp.fsum(weight * v for weight, v in terms) / total
    return float(mean), float(mp.fsum(weight * (v - mean) ** 2 for weight, v in terms) / total)


def _mode(log_f: Any, low: Any, high: Any, precision: Any) -> Any:
    """Return where a unimodal function peaks, by ternary search."""
    while high - low > precision:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if log_f(left) < log_f(right) else (low, right)
    return (low + high) / 2


def main() -> None:
    """Bring the file up to date. Each row in it is r, var, and the posterior mean and variance."""
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
    from densities import CASES, REFERENCES, VARIANCES, is_current, observations, signature

    stored = json.loads(REFERENCES.read_text("utf-8")) if REFERENCES.exists() else {}
    for name, (_, law) in CASES.items():
        if not is_current(stored.get(name), law):
            print(f"Integrating {name}", flush=True)
            points = [(r, var) for var in VARIANCES for r in observations(var).tolist()]
            rows = [[*point, *posterior(law, *point)] for point in points]
            stored[name] = {"law": signature(law), "rows": rows}
    text = json.dumps({name: stored[name] for name in CASES})
    REFERENCES.write_text(text.replace("], ", "],\n  ").replace("}, ", "},\n") + "\n", "utf-8")


if __name__ == "__main__":
    main()
