"""The options of a report, and the metrics and statistics that they can name."""

from dataclasses import dataclass

ERROR_RATES = ("ser", "ber", "fer")
METRICS = ("nrmse", "nmse", *ERROR_RATES, "exact", "unconverged", "iterations", "seconds")
STATISTICS = ("mean", "median")
RATIO = "m/n"
"""The name of a derived axis, which can replace m or n where the stores differ in either."""
EBN0 = "ebn0"
"""The name of a derived axis, which can replace the SNR for a signal from an alphabet."""
RATIO_DECIMALS = 10  # m/n is rounded so that --select matches the value that summary.csv shows


@dataclass(frozen=True)
class Options:
    """The flags of ``vampbench report``. None lets the report choose."""

    metric: str | None = None
    x: str | None = None
    statistic: str = "mean"
    baseline: str | None = None
    select: tuple[str, ...] = ()
    """Texts such as "snr_db=0,10"."""
    pool: str | None = None
    names: tuple[str, ...] = ()
    """Texts such as "vamp=Baseline"."""
    has_titles: bool = True
    is_db: bool = False
    """Whether the NRMSE and the NMSE are shown in dB."""

    def flags(self) -> list[str]:
        """Return the flags of ``vampbench report`` that give these options."""
        named = {"metric": self.metric, "x": self.x, "baseline": self.baseline, "pool": self.pool}
        named["statistic"] = None if self.statistic == "mean" else self.statistic
        flags = [f"--{name}={value}" for name, value in named.items() if value]
        flags += [f"--select={text}" for text in self.select]
        flags += [f"--name={text}" for text in self.names]
        return flags + ["--no-title"] * (not self.has_titles) + ["--db"] * self.is_db
