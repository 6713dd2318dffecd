"""Display names for the labels of solvers, noises, metrics and axes.

A solver's name is derived from its stored settings, so it stays true if a user changes those.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import pandas as pd

from pipeline import matrices
from pipeline.errors import InputError, did_you_mean
from pipeline.report import decibels, parameters, text
from pipeline.report.options import EBN0, RATIO
from pipeline.report.summary import Summary
from pipeline.store.schema import ENTRY_GROUPS

SHIPPED_SOLVERS = re.compile(
    r"(noise_|blind_|entrywise_|auto_|search_|memoryless_)?vamp|gamp|lmmse|map|(robust_)?lasso|oracle"
    r"|assume_(laplace|student_t)|learned_noise|blanking|clipping|bussgang|biht"
)
"""The labels that get a display name. Any other is the user's own choice, and is shown as it is."""
NOISES = {
    "gaussian": ("Gaussian", "Gaussian"),
    "laplace": ("Laplace", "Laplace"),
    "binary": ("Binary", "binary"),
    "uniform": ("Uniform", "uniform"),
    "impulsive": ("Impulsive", "impulsive"),
    "sparse_outliers": ("SparseOutliers", "sparse-outlier"),
    "class_a": ("ClassA", "Middleton class A"),
    "student_t": ("StudentT", "Student-t"),
    "cauchy": ("Cauchy", "Cauchy"),
    "alpha_stable": ("AlphaStable", "α-stable"),
    "markov": ("MarkovMixture", "Markov"),
    "recording": ("Recording", "recorded"),
}
"""For each shipped noise's label, the name of its class and its display name."""
_OTHER_SOLVERS = {
    "Auto": (
        "Automatic VAMP",
        "Learns both priors and picks among candidates, as solve(A, y) does.",
    ),
    "Gamp": ("GAMP", "Generalised approximate message passing, with both true priors."),
    "Lmmse": ("LMMSE", "The best linear estimate, from the powers of x and of the noise."),
    "Blanking": ("Blanking", "Zeroes the samples above the best threshold, and applies LMMSE."),
    "Clipping": ("Clipping", "Clips the samples at the best threshold, and applies LMMSE."),
    "Bussgang": ("Bussgang LMMSE", "LMMSE, with the sensor as a gain and uncorrelated distortion."),
    "Biht": ("BIHT", "Binary iterative hard thresholding of y's signs, told the sparsity."),
    "Lasso": ("Lasso", "Least squares with an ℓ₁ penalty, tuned on the true x."),
    "RobustLasso": ("Huber lasso", "Huber's loss with an ℓ₁ penalty, both tuned on the true x."),
    "SearchVamp": (
        "VAMP with search",
        "Entrywise VAMP, and a search by the true likelihood where that leaves doubt.",
    ),
    "MemorylessVamp": (
        "VAMP without memory",
        "VAMP that is told only the marginal prior of the noise, and not its memory.",
    ),
    "Map": ("MAP (optimal)", "The exact bitwise MAP detector, by enumeration."),
    "Oracle": ("Support oracle", "Knows which entries of x are zero, and both true priors."),
}
_METRICS = {
    ("gmi", ""): "GMI (bits per coded bit)",
    ("missed", "pipeline.metrics.missed_entries"): "number of missed entries",
    ("spurious", "pipeline.metrics.false_entries"): "number of false entries",
}


class Names:
    """The display names of one report.

    ``given`` holds the values of ``--name``, such as "vamp=Baseline", which override the defaults.
    """

    def __init__(self, summary: Summary, given: Sequence[str]) -> None:
        self._settings = [store.settings for store in summary.stores]
        self._is_over_background = all(each["snr"] == "background" for each in self._settings)
        self._modulations = [
            parameters.modulation(store.settings) if "ser" in store.data else None
            for store in summary.stores
        ]
        self.solvers: list[str] = summary.table["solver"].unique().tolist()
        axes = [*summary.axes, *(key for key in (RATIO, EBN0) if key in summary.table)]
        values = [
            each
            for key in summary.axes
            for each in summary.table[key].unique().tolist()
            if isinstance(each, str)
        ]
        values += [each["signal"] for each in self._settings if "signal" in each]
        known = [*self.solvers, *values, *summary.metrics, *text.METRIC_NAMES, *axes]
        self._given = dict(_parse_name_flag(each, known) for each in given)
        self._descriptions = {label: self._describe(label) for label in self.solvers}
        uses = Counter(
            self._given.get(label, name) for label, (name, _) in self._descriptions.items()
        )
        self._solvers = {
            label: self._given.get(label, name if uses[name] == 1 else label)
            for label, (name, _) in self._descriptions.items()
        }
        if len(set(self._solvers.values())) < len(self.solvers):
            raise InputError("--name gives two solvers the same name. Give each its own.")

    def solver(self, label: str) -> str:
        """Return a solver's display name, which is unique in the report."""
        return self._solvers[label]

    def description(self, label: str) -> str:
        """Return a one-line description of a solver."""
        return self._descriptions[label][1]

    def axis(self, key: str, is_short: bool = False) -> str:
        """Return an axis's display name. With ``is_short``, "Unknowns, n" becomes "n"."""
        name = text.axis_name(key)
        if key in ("snr_db", EBN0) and self._is_over_background and not is_short:
            name = name.replace(" (dB)", " over the background (dB)")
        name = self._parameter(key) if name == key and "." in key else name
        return self._given.get(key, re.sub(r".*, (?=\S{1,3}$)", "", name) if is_short else name)

    def value(self, key: str, value: Any) -> str:
        """Return the display text for a value of an axis or a setting."""
        if key == "solver":
            return self.solver(value)
        if not isinstance(value, str):
            return "∞" if value == float("inf") else text.plain(value)
        if key == "signal":
            return self._given.get(value, self._signal(value))
        class_name, name = NOISES.get(value, ("", value)) if key == "noise" else ("", value)
        name = name[0].upper() + name[1:] if name[:1].islower() and name.isascii() else name
        is_as_shipped = self._targets(f"noises.{value}") == {f"pipeline.priors.{class_name}"}
        return self._given.get(value, name if is_as_shipped else value)

    def metric(self, metric: str, statistic: str) -> str:
        """Return the display name of a statistic of a metric, such as "Mean NRMSE"."""
        if metric.endswith(decibels.UNIT):
            return self.metric(metric.removesuffix(decibels.UNIT), statistic) + decibels.UNIT
        if metric in self._given:
            return self._given[metric]
        target = min(self._targets(f"metrics.{metric}"), default="")
        return text.metric_name(_METRICS.get((metric, target), metric), statistic)

    def condition(self, key: str, value: Any) -> str:
        """Return a phrase for an axis held at one value, such as "SNR 10 dB"."""
        if (key, value) == ("snr_db", float("inf")):
            return "No noise"
        forms = {"noise": "{} noise", "snr_db": "SNR {} dB", "rho": "ρ = {}", "solver": "{}"}
        forms["snr_db"] += " over the background" * self._is_over_background
        if key == "signal" and self.value(key, value) != value:
            forms[key] = "{}"
        shown = f"{value:,}" if key in ("m", "n") else self.value(key, value)
        if key in forms and key not in self._given:
            return forms[key].format(shown)
        name = self.axis(key, is_short=True) if "." in key else self._given.get(key, key)
        return f"{name} = {shown}"

    def conditions(self, rows: pd.DataFrame, held: Sequence[str]) -> str:
        """Return what some rows share: each axis in ``held``, any modulation, and m and n."""
        at = rows.iloc[0]
        shown = {key: at[key] for key in held if key != "rho" or at[key] > 0}
        if (rows["snr_db"] == float("inf")).all():
            shown.pop("noise", None)
        phrases = [self.condition(*each) for each in shown.items()]
        if len(modulations := {self._modulation(run) for run in rows["run"].unique()}) == 1:
            phrases += filter(None, modulations)
        if len(sensors := {parameters.sensor_name(self._settings[k]) for k in rows["run"]}) == 1:
            is_named = any(key.startswith("sensor.") for key in shown)
            phrases += filter(None, () if is_named else sensors)
        for key in "mn":
            if len(sizes := {self._settings[run][key] for run in rows["run"].unique()}) == 1:
                phrases.append(self.condition(key, sizes.pop()))
        return ", ".join(dict.fromkeys(phrases))

    def _modulation(self, run: int) -> str | None:
        """Return the display name of a store's alphabet, or None if its signal has none."""
        default = self._modulations[run]
        return default and self._given.get(self._settings[run].get("signal", ""), default)

    def _signal(self, label: str) -> str:
        """Return a signal's modulation if that tells it from the other signals, else its label."""
        pairs = zip(self._settings, self._modulations, strict=True)
        known = {(settings.get("signal"), name) for settings, name in pairs}
        own = {name for each, name in known if each == label}
        is_unique = sum(name in own for _, name in known) == 1
        return (own.pop() if is_unique else None) or label

    def _parameter(self, key: str) -> str:
        """Return the display name of a dotted setting, such as noises.impulsive.probability."""
        entry, _, last = key.rpartition(".")
        group, _, parameter = key.partition(".")
        owner = f"the {group}"
        if group in ENTRY_GROUPS:
            label, _, parameter = parameter.partition(".")
            owner = unquote(label)
        if group == "solvers":
            owner = self._solvers.get(owner, owner)
        elif group == "noises":
            owner = f"{self.value('noise', owner)} noise"
        names = {parameters.usual_name(target, last) for target in self._targets(entry)}
        is_usual = len(names) == 1 and group != "solvers"  # a solver's prior is only assumed
        return (names.pop() if is_usual else None) or parameters.in_words(parameter, owner)

    def _targets(self, entry: str) -> set[str]:
        """Return the ``_target_`` values that the stores have for a config entry."""
        return {each[key] for each in self._settings if (key := f"{entry}._target_") in each}

    def _describe(self, label: str) -> tuple[str, str]:
        """Return a solver's default name and its description, from its stored settings."""
        key = f"solvers.{label}."
        found = {
            _describe_solver(
                {k.removeprefix(key): v for k, v in each.items() if k.startswith(key)},
                knows_signal=bool(modulation) and _tells_alphabet(each["matrix._target_"]),
            )
            for each, modulation in zip(self._settings, self._modulations, strict=True)
            if f"{key}_target_" in each
        }
        if len(found) != 1:
            return label, "Its settings differ between these runs."
        name, line = found.pop()
        return name if name and SHIPPED_SOLVERS.fullmatch(label) else label, line


def _tells_alphabet(target: str) -> bool:
    """Say whether a ``_target_`` is a built-in ensemble on which solvers are told the alphabet."""
    ensemble = vars(matrices).get(target.removeprefix("pipeline.matrices."))
    return getattr(ensemble, "tells_alphabet", False)


def _parse_name_flag(given: str, known: Sequence[str]) -> tuple[str, str]:
    """Split a value of ``--name`` into a known label and its text. Both may contain "="."""
    label = max((each for each in known if given.startswith(f"{each}=")), key=len, default=None)
    if label is None:
        wanted = given.partition("=")[0]
        raise InputError(
            f"--name {given}: give LABEL=TEXT.{did_you_mean(wanted, known) * (wanted not in known)}"
            f" The labels are: {', '.join(dict.fromkeys(known))}."
        )
    if not (name := " ".join(given[len(label) + 1 :].split())):
        raise InputError(f"--name {given}: give a text after the =.")
    return label, name


def _describe_solver(entry: Mapping[str, Any], knows_signal: bool) -> tuple[str, str]:
    """Return the name and description of a solver's config entry. The name is "" if none fits.

    ``knows_signal`` says that VAMP takes the true signal in place of a learned one, as on OFDM.
    """
    kind = entry["_target_"].removeprefix("pipeline.solvers.")
    if kind != "Vamp":
        return _OTHER_SOLVERS.get(kind, ("", f"Your own solver, {entry['_target_']}."))
    signal, noise = (_prior_kind(entry, role) for role in ("signal", "noise"))
    signal = "true" if knows_signal and signal == "learned" else signal
    form = entry.get("form", "scalar")
    name = {
        ("true", "true"): "VAMP with noise prior",
        ("true", "Gaussian"): "Standard VAMP",
        ("true", "learned"): "VAMP, noise learned",
        ("learned", "true"): "VAMP, signal learned",
        ("learned", "learned"): "VAMP, priors learned",
    }.get((signal, noise), f"VAMP assuming {noise}" if signal == "true" else "")
    if form == "entrywise":
        name = "Entrywise VAMP" if signal == noise == "true" else name and f"{name} (entrywise)"

    def prior(kind: str, role: str) -> str:
        return f"the true {role} prior" if kind == "true" else f"a {kind} {role} prior"

    how = {"entrywise": ", and a variance for each entry", "auto": ", in the form that works"}
    return (
        name,
        f"VAMP with {prior(signal, 'signal')} and {prior(noise, 'noise')}{how.get(form, '')}.",
    )


def _prior_kind(entry: Mapping[str, Any], role: str) -> str:
    """Return which prior a solver uses for "signal" or "noise": "true", "learned" or a family."""
    if target := entry.get(f"{role}._target_"):
        kind = target.rpartition(".")[2]
        return dict(NOISES.values()).get(kind, kind)
    return "learned" if entry.get(role) == "learn" else "true"
