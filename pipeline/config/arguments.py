"""The arguments of a run. This module is light, so that --help is quick."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipeline.errors import InputError

KEYS_HELP = """\
grid axes (a value or a [list]; more values or trials extend a store):
  noise=[laplace,binary]    labels: gaussian laplace binary uniform impulsive sparse_outliers
                            class_a student_t cauchy alpha_stable markov recording
  snr_db=[0,2,...,20]       signal-to-noise ratios in dB; inf for no noise
  rho=[0.95]                the probability that an entry of x is zero
  solver=[vamp,noise_vamp]  labels: vamp noise_vamp blind_vamp entrywise_vamp auto_vamp gamp
                            lmmse lasso robust_lasso oracle search_vamp map memoryless_vamp
                            blanking clipping bussgang biht
  trials=100                random problems at each point, or their cap under until
  until.errors=null         stop a point after this many problems with a symbol error,
  until.precision=null      or once its 95% interval is within this share of its mean
  until.skip=null           leave out the SNRs above a point that reached the cap with no error:
                            true or false; by default only under Gaussian noise

settings (another value makes another store):
  experiment=paper          paper heavy_tails mismatch qam phase_transition conditioning rivals
                            convergence large_scale ber donoho_tanner support markov ofdm few_bits
                            adc, or your own file under -cd DIR/experiment/
  m=500 n=1000 seed=0       A is m x n
  matrix=gaussian           gaussian conditioned correlated rademacher dct lazy_gaussian ofdm,
                            or file, with matrix.path=FILE; matrix.shuffle=true takes a stack
                            in an order drawn from the seed
  signal=bernoulli_gaussian bernoulli_gaussian binary non_negative bpsk qpsk psk8 qam16 qam64
                            qam256
  sensor=none               or adc, with sensor.bits=3: y is quantised; or clip, with
                            sensor.level=1.0: y saturates at so many standard deviations
  snr=realised              or nominal: the noise has a fixed scale, so that channels fade;
                            or background: the same, for the noise's narrowest component
  draws=1                   independent problems that one cell averages
  soft=false                also store gmi: the information per bit in each solver's LLRs
  complex=false             complex A, x and w; a complex signal implies it
  max_iter=100              the most iterations of a solver
  tol=0.005                 stop once a step is this share of the estimate's own error
  precision=mixed           single precision where it is safe; or double
  history=false             also store the NRMSE after every iteration
  noises.LABEL.KEY=VALUE    a parameter of a noise; solvers.LABEL.KEY likewise

own metrics (they can be added to a store):
  +metrics.NAME._target_=MODULE.FUNCTION    is called as function(x_hat, problem)

where it runs (never changes results):
  cluster=local             local inline scheduler slurm pbs; see cluster.* with --cfg job
  out=outputs/<experiment>  the run's folder
  report=true               write figures, tables and report.html at the end

if the code or data behind stored cells has changed:
  on_change=refuse          or recompute, which replaces those cells; or keep

examples:
  vampbench run trials=10
  vampbench run 'noise=[impulsive,cauchy]' 'solver=[vamp,noise_vamp,blind_vamp]'
  vampbench run -m m=250,500 cluster.workers=2

A point is one noise, SNR, rho and solver, and a cell is one trial at one point. The store holds all
cells. The NRMSE that a run prints is the error in A x: norm(A x - A x_hat) / norm(A x).
"""


class _NoConfigName(argparse.Action):
    """Refuses Hydra's ``--config-name``, and says what to use instead."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        raise InputError(
            f"{option_string} is not supported, since there is one main config. Put your settings"
            f" in DIR/experiment/{values}.yaml, and run with -cd DIR experiment={values}."
        )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add what both ``vampbench run`` and ``pipeline.run`` accept."""
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="Hydra overrides")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="sweep over values such as m=250,500"
    )
    parser.add_argument(
        "-cd", "--config-dir", type=Path, metavar="DIR", help="a folder of your own config groups"
    )
    parser.add_argument("-cn", "--config-name", action=_NoConfigName, help=argparse.SUPPRESS)


def parse_overrides(function: str, overrides: Sequence[str]) -> argparse.Namespace:
    """Parse the list of strings given to ``run`` or ``draw_problem`` as a command line.

    ``function`` is the caller's name, for messages.
    """
    if isinstance(overrides, str) or not all(isinstance(each, str) for each in overrides):
        raise InputError(f'overrides must be a list of strings, as in {function}(["trials=20"]).')
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False, allow_abbrev=False)
    add_arguments(parser)
    try:
        arguments, unknown = parser.parse_known_intermixed_args(list(overrides))
    except argparse.ArgumentError as error:
        raise InputError(str(error)) from error
    if unknown:
        raise InputError(f"{function}() takes key=value, -m and -cd DIR, but not {unknown[0]}.")
    return arguments
