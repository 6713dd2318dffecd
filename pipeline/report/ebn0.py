"""The axis Eb/N0: the energy received for one bit, at all m outputs, over the noise's density.

Eb = E‖A x‖² / (n k), where k is the entropy of a symbol in bits. N0 = E|w|² for complex noise, and
twice that for real noise. So Eb/N0 = SNR · m / (n k), halved if the data are real.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import entr

from pipeline.errors import InputError
from pipeline.report.options import EBN0
from pipeline.report.parameters import stored_signal
from pipeline.report.summary import Summary
from pipeline.store.reader import Stored


def with_ebn0(summary: Summary) -> Summary:
    """Return the summary with a column of Eb/N0 in dB, after that of the SNR."""
    table = summary.table.copy()
    groups = table.groupby(["run", "rho"])["snr_db"]
    values = groups.transform(lambda snr: snr + _offset(summary.stores[snr.name[0]], snr.name[1]))
    table.insert(table.columns.get_loc("snr_db") + 1, EBN0, values)
    return replace(summary, table=table)


def _offset(store: Stored, rho: float) -> float:
    """Return Eb/N0 less the SNR, in dB."""
    settings = store.settings
    if "ser" not in store.data:
        raise InputError(f"--x {EBN0} needs a signal from an alphabet, such as signal=qpsk.")
    if (signal := stored_signal(settings, rho)) is None:
        raise InputError(
            f"--x {EBN0} needs the bits in a symbol, but a report does not run"
            f" {settings['signal._target_']}. Use --x snr_db, or give the signal as an Alphabet."
        )
    weights, _, points = signal.components
    bits = entr(np.bincount(np.unique(points, return_inverse=True)[1], weights)).sum() / math.log(2)
    return 10 * math.log10(settings["m"] / (settings["n"] * bits * (2 - settings["complex"])))
