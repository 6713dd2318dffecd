"""Draw figures.

    python scripts/figures.py DIR... [flags]    the same as `vampbench report`
    python scripts/figures.py [--stores DIR]    regenerate everything in outputs/published/

The second form runs whatever the shipped experiments still lack, and needs the `test` extra. It
keeps their stores in DIR, by default outputs/.
"""

import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from pipeline.cli import main as vampbench

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = {
    "paper": ["nrmse-snr_db-laplace", "nrmse-snr_db-binary", "gain-snr_db-laplace"],
    "heavy_tails": ["nrmse-snr_db-cauchy"],
    "mismatch": ["nrmse-snr_db-impulsive"],
    "qam": ["ser-snr_db-impulsive"],
    "ber": ["ber-snr_db-impulsive"],
    "ofdm": ["ser-snr_db-mixture"],
    "phase_transition": ["phase-binary-noise_vamp"],
    "donoho_tanner": ["phase-gaussian-lasso", "phase-gaussian-noise_vamp"],
    "markov": ["nrmse-snr_db-markov"],
    "few_bits": ["nmse-sensor.bits-impulsive"],
    "adc": ["ser-sensor.bits-impulsive-snr_db=-10"],
    "support": ["missed-snr_db-impulsive"],
    "conditioning": [
        "nmse-matrix.condition_number-laplace",
        "unconverged-matrix.condition_number-laplace",
    ],
    "rivals": ["nrmse-snr_db-impulsive"],
    "convergence": ["convergence-binary"],
    "large_scale": ["nrmse-snr_db-laplace"],
}
_SHORTENED = {"ber": ["trials=300"]}  # the optimal detectors run to the cap at most SNRs


def publish(stores: Path) -> int:
    """Run the shipped experiments, and copy their tables and chosen figures to outputs/published/.

    Each experiment has a folder in ``stores``. Returns the exit status.
    """
    for experiment in PUBLISHED:
        folder = stores / experiment
        run = ["run", f"experiment={experiment}", f"out={str(folder)!r}", "report=false"]
        run += _SHORTENED.get(experiment, [])
        if status := vampbench(run) or vampbench(["report", str(folder)]):
            return status
    for experiment, figures in PUBLISHED.items():
        source, target = stores / experiment, ROOT / "outputs/published" / experiment
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir(parents=True)
        shutil.copy(source / "summary.csv", target)
        if figures[0].startswith("phase"):
            shutil.copy(source / "transitions.csv", target)
        for name in figures:
            for kind in ("png", "pdf") if experiment == "paper" else ("png",):
                shutil.copy(source / "figures" / f"{name}.{kind}", target)
    publish_examples()
    return 0


def publish_examples() -> None:
    """Draw the figures of the two tutorials, and of the study in docs/extending.md."""
    target = ROOT / "outputs/published"
    with chdir(target):
        exec("\n".join(_blocks("tutorial")), {})
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        text = (ROOT / "docs/getting-started.md").read_text("utf-8")
        for command in re.findall("^vampbench (.*)", text, re.M):
            vampbench(shlex.split(command))
        shutil.copy("my_figure/figures/nmse-snr_db-impulsive.png", target / "getting-started.png")
    recording, module, experiment = _blocks("extending")[:3]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(recording, {})
        Path("experiment").mkdir()
        Path("study.py").write_text(module)
        Path("experiment/bursts.yaml").write_text(experiment)
        vampbench(["run", "-cd", ".", "experiment=bursts"])
        (target / "bursts").mkdir(exist_ok=True)
        shutil.copy("outputs/bursts/figures/peak-snr_db-recording.png", target / "bursts")


def _blocks(page: str) -> list[str]:
    """Return the Python and YAML code blocks of a page under docs/."""
    text = (ROOT / f"docs/{page}.md").read_text("utf-8")
    return re.findall(r"```(?:python|yaml)\n(.*?)```", text, re.S)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            sys.exit(publish(ROOT / "outputs"))
        case ["--stores", folder]:
            sys.exit(publish(Path(folder)))
        case arguments:
            sys.exit(vampbench(["report", *arguments]))
