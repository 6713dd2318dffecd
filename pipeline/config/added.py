"""The names that were shipped after version 0.1, and that users' own configs may already have.

A user's file or catalogue entry with such a name takes the place of the shipped one. With any other
shipped name it is refused, so that nobody runs one while meaning the other.
"""

import re

FILES = frozenset(
    [f"signal/{name}.yaml" for name in ("bpsk", "psk8", "qam64", "qam256")]
    + ["experiment/markov.yaml", "experiment/ofdm.yaml", "matrix/ofdm.yaml"]
    + ["experiment/few_bits.yaml", "experiment/adc.yaml"]
    + [f"sensor/{name}.yaml" for name in ("adc", "clip")]
)
"""The files of config groups."""
LABELS = (
    *(
        f"solvers.{name}"
        for name in ("map", "search_vamp", "memoryless_vamp", "blanking", "clipping")
    ),
    "solvers.bussgang",
    "solvers.biht",
    "noises.markov",
)
"""The catalogue entries. Each holds only a ``_target_``, so none of it outlasts a user's own."""
PARAMETERS = (
    *(f"noises.markov.{name}" for name in ("weights", "variances", "memory")),
    "noises.recording.memory",
)
"""Settings that the catalogue leaves out for that reason, and that can be set as if it had them."""


def as_replacement(override: str) -> str:
    """Return an override of such a ``_target_`` or parameter as one that sets or adds it."""
    key = override.partition("=")[0]
    if key in PARAMETERS:
        return f"++{override}"
    match = re.fullmatch(r"\+([\w.]+)\._target_", key)
    return f"+{override}" if match and match[1] in LABELS else override
