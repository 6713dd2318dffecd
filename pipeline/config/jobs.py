"""From a run's arguments to its jobs: one for each store, checked before anything starts."""

import json
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override

from pipeline.cluster.settings import ClusterSettings, cluster_settings
from pipeline.config import compose
from pipeline.config.folders import job_folders
from pipeline.config.settings import GRID_KEYS, Settings, build_settings
from pipeline.errors import InputError
from pipeline.store.schema import POINT


@dataclass(frozen=True)
class Job:
    """The work on one store."""

    settings: Settings
    folder: Path
    parent: Path
    """The folder that holds the stores of a multirun."""
    cluster: ClusterSettings
    report: bool


def plan_jobs(
    overrides: Sequence[str], multirun: bool, config_dir: Path | None, own_client: bool = False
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
    expanded, swept = composer.expand(parsed, multirun)

    def make(composed: compose.Composed, own: Sequence[Override]) -> Job:
        settings = build_settings(composed.config, stock)
        settings.recorded.update({group: composed.choices[group] for group in ("matrix", "signal")})
        cluster = cluster_settings(composed.config["cluster"])
        if not own_client:
            cluster.check_memory(settings.model)
        return Job(settings, *job_folders(composed, own, swept), cluster, composed.config["report"])

    stock = compose.stock_config()
    groups: dict[str, list[tuple[Job, compose.Composed, list[Override]]]] = {}
    refused: dict[str, str] = {}
    for own in expanded:
        try:
            composed = composer.compose(own)
            job = make(composed, own)
        except InputError as error:
            name = " ".join(str(o.input_line) for o in own if o.key_or_group in swept)
            refused.setdefault(str(error), name)
        else:
            rest = {key: value for key, value in composed.config.items() if key not in GRID_KEYS}
            key = json.dumps([str(job.folder), rest], default=repr)
            groups.setdefault(key, []).append((job, composed, own))
    if not groups:
        raise InputError(next(iter(refused)))

    jobs = []
    for (job, composed, own), *others in groups.values():
        if others:
            grids = [each.settings.model.grid for each in (job, *(other[0] for other in others))]
            union: dict[str, Any] = {
                k: [v for grid in grids for v in getattr(grid, k)] for k in POINT
            }
            union["trials"] = max(grid.trials for grid in grids)
            job = make(composed._replace(config=composed.config | union), own)
        jobs.append(job)
    return jobs, [f"{name}: {message}" for message, name in refused.items()]
