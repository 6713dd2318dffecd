"""Pickling a model for the workers."""

import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

import cloudpickle

from pipeline.errors import InputError, describe
from pipeline.simulation.model import Model


def pack(model: Model, remote: bool) -> bytes:
    """For remote workers, modules that are not installed go by value: no shared disk is needed."""
    own = _uninstalled_modules() if remote else []
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(model)
    except Exception as error:
        raise InputError(
            f"A prior or solver cannot be sent to the workers ({describe(error)})."
            " Keep open files, locks and the like out of it."
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def is_own_module(name: str, path: str) -> bool:
    """Say whether a module is a user's source file, and no part of an installed package."""
    installed = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    return (
        name.partition(".")[0] != "pipeline"
        and path.endswith(".py")
        and not path.startswith(installed)
        and not {"site-packages", "dist-packages"} & set(Path(path).parts)
    )


def _uninstalled_modules() -> list[ModuleType]:
    skipped = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = []
    for name, module in list(sys.modules.items()):
        attributes = getattr(module, "__dict__", {})  # a lazy module would import on getattr
        is_itself = attributes.get("__name__") == name and name not in skipped
        if is_itself and is_own_module(name, str(attributes.get("__file__"))):
            modules.append(module)
    return modules
