"""Write the errors of other tools, from which tests/fitting/test_kinds.py takes its bounds.

    python scripts/peer_errors.py

It runs the gallery's six peers on each kind of problem at the tests' seeds, and writes
tests/fixtures/peer_errors.json. Run it after adding or changing a kind.
"""

import json
from pathlib import Path

import numpy as np
from benchmarks.gallery import peer_errors, peers
from benchmarks.kinds import KINDS, Case
from threadpoolctl import threadpool_limits

PATH = Path(__file__).resolve().parent.parent / "tests/fixtures/peer_errors.json"
SEEDS = (1, 2)


def checksum(case: Case) -> float:
    """Return a number that changes if the problem does, by which stale errors are recognised."""
    return float(np.log1p(np.abs(case.a)).sum() + np.log1p(np.abs(case.y)).sum())


def main() -> None:
    """Write a line for each kind and seed. A peer that does not apply is left out."""
    lines = []
    for kind, draw in KINDS.items():
        for seed in SEEDS:
            case = draw(np.random.default_rng(seed))
            errors = zip(peers(), peer_errors(case), strict=True)
            kept = {peer: float(f"{error:.3g}") for peer, error in errors if np.isfinite(error)}
            record = {"checksum": float(f"{checksum(case):.10g}"), "errors": kept}
            lines.append(f'"{kind}, seed {seed}": {json.dumps(record)}')
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
