"""From a run's arguments to its jobs: one for each store, checked before anything starts."""

import json
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pipeline.cluster.settings import ClusterSettings, cluster_settings
from pipeline.config import compose
from pipeline.config.folders import job_folders, shadowing_note
from pipeline.config.multirun import JobOverrides, expand
from pipeline.config.redraw import problem_overrides
from pipeline.config.settings import GRID_KEYS, Settings, build_settings
from pipeline.errors import InputError
from pipeline.matrices.own import Function
from pipeline.store.schema import POINT

_FEW_JOBS = 8
"""The most jobs that are checked without a progress bar. They take a second at most."""


@dataclass(frozen=True)
class Job:
    """The work on one store."""

    settings: Settings
    folder: Path
    parent: Path
    """The folder that holds the stores of a multirun."""
    cluster: ClusterSettings
    report: bool
    on_change: str
    arguments: list[str]
    """The run's arguments that decide this job's problems, as ``draw_problem`` needs them."""


def plan_jobs(
    overrides: Sequence[str], multirun: bool, config_dir: Path | None, has_client: bool = False
) -> tuple[list[Job], list[str]]:
    """Return the jobs that can run, and a message for each one of a multirun that cannot.

    Jobs that differ only in grid axes become one, so that they share their factorisations.
    """
    for folder in (Path.cwd(), config_dir):  # where a user's own module may be
        if folder and str(folder.resolve()) not in sys.path:
            sys.path.append(str(folder.resolve()))
    parsed = compose.parse(overrides)
    for each in parsed:
        key = each.key_or_group
        if key.startswith("cluster") and each.is_sweep_override():
            raise InputError(f"One cluster serves all jobs, so {key} cannot be swept.")
        if re.match(r"hydra[./](?!mode|sweeper\.params)", key):
            print(
                f"Note: {key} has no effect here. Use out= and cluster= instead.", file=sys.stderr
            )
    composer = compose.Composer(config_dir)

    def make(composed: compose.Composed, variant: JobOverrides) -> Job:
        """Validate a composed config, and return its job."""
        cluster = cluster_settings(composed.config.get("cluster"))
        is_optional = partial(compose.is_optional, variant.overrides, config_dir)
        settings = build_settings(composed.config, shipped, cluster.cell_timeout, is_optional)
        settings.recorded.update({group: composed.choices[group] for group in ("matrix", "signal")})
        if settings.model.sensor:
            is_chosen = composed.choices["sensor"] != "none"
            own = settings.recorded["sensor._target_"].rpartition(".")[2]
            settings.recorded["sensor"] = composed.choices["sensor"] if is_chosen else own
        is_function = isinstance(settings.model.ensemble, Function)
        if is_function and composed.choices["matrix"] in compose.Composer(None).options("matrix"):
            settings.recorded["matrix"] = settings.recorded["matrix._target_"].rpartition(".")[2]
        folder = ["-cd", str(config_dir)] if config_dir else []
        if not has_client:
            cluster.check_memory(settings.model)
        return Job(
            settings,
            *job_folders(composed, *variant),
            cluster,
            composed.config["report"],
            composed.config["on_change"],
            folder + problem_overrides(variant.overrides),
        )

    shipped = compose.default_config()
    groups: dict[str, list[tuple[Job, compose.Composed, JobOverrides]]] = {}
    refused: dict[str, str] = {}
    expanded = expand(composer, parsed, multirun)
    if is_long := len(expanded) > _FEW_JOBS:
        print(f"Checking {len(expanded):,} jobs before any starts.", file=sys.stderr, flush=True)
    for variant in tqdm(expanded, unit="job", leave=False, disable=None if is_long else True):
        try:
            composed = composer.compose(variant.overrides)
            job = make(composed, variant)
        except InputError as error:
            name = " ".join(
                str(o.input_line) for o in variant.overrides if o.key_or_group in variant.swept
            )
            refused.setdefault(str(error), name)
        else:
            rest = {key: value for key, value in composed.config.items() if key not in GRID_KEYS}
            key = json.dumps([str(job.folder), rest], default=repr)
            groups.setdefault(key, []).append((job, composed, variant))
    if not groups:
        raise InputError(next(iter(refused)))

    jobs = []
    for (job, composed, variant), *others in groups.values():
        if others:
            grids = [each.settings.model.grid for each in (job, *(other[0] for other in others))]
            union: dict[str, Any] = {
                k: [v for grid in grids for v in getattr(grid, k)] for k in POINT
            }
            if all(other[1].config["solver"] == composed.config["solver"] for other in others):
                del union["solver"]  # the grids lack those that were left out, and need a note
            union["trials"] = max(grid.trials for grid in grids)
            job = make(composed._replace(config=composed.config | union), variant)
        jobs.append(job)
    notes = _ineffective_sweep_notes([(group[0][0], group[0][2]) for group in groups.values()])
    for parent in dict.fromkeys(
        job.parent
        for job, composed, _ in (g[0] for g in groups.values())
        if composed.config["out"] is not None
    ):
        notes += shadowing_note(parent, [job.folder for job in jobs])
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    return jobs, [f"{name}: {message}" for message, name in refused.items()]


def _ineffective_sweep_notes(jobs: Sequence[tuple[Job, JobOverrides]]) -> list[str]:
    """Return a warning for each swept key whose values all give the same results."""
    seen: dict[str, tuple[Path, dict[str, Any]]] = {}
    ineffective: dict[str, None] = {}
    for job, variant in jobs:
        values = {
            o.key_or_group: o.input_line
            for o in variant.overrides
            if o.key_or_group in variant.swept
        }
        meaning = json.dumps([job.settings.recorded, repr(job.settings.model.grid)], sort_keys=True)
        folder, first = seen.setdefault(meaning, (job.folder, values))
        if folder != job.folder:
            ineffective |= dict.fromkeys(key for key in values if values[key] != first.get(key))
    return [
        f"sweeping {key} changes nothing, so its stores will be equal. If it belongs to a label,"
        " add that label to noise= or solver=."
        for key in ineffective
    ]
