"""Pickling a model for the workers."""

import pickle
import sys
from types import ModuleType

import cloudpickle

from pipeline.cluster.sources import is_user_module, make_importable, user_sources
from pipeline.errors import InputError, describe
from pipeline.simulation.model import Model


def serialise(model: Model, remote: bool) -> bytes:
    """Return a model as bytes. For remote workers, the user's uninstalled modules are included.

    So the workers need no shared disk. The modules are pickled by value, which keeps their state,
    and also sent as source, for whatever is imported by name.
    """
    own = _uninstalled_modules() if remote else []
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return pickle.dumps((user_sources(each.__name__ for each in own), cloudpickle.dumps(model)))
    except Exception as error:
        raise InputError(
            f"A prior or solver cannot be sent to the workers ({describe(error)})."
            " Keep open files, locks and the like out of it."
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def deserialise(payload: bytes) -> Model:
    """Return the model in a payload, after making the modules that came with it importable."""
    sources, model = pickle.loads(payload)
    make_importable(sources)
    return pickle.loads(model)


def _uninstalled_modules() -> list[ModuleType]:
    """Return the user's imported modules that cloudpickle does not yet pickle by value."""
    skipped = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = []
    for name, module in list(sys.modules.items()):
        attributes = getattr(module, "__dict__", {})  # a lazy module would import on getattr
        is_itself = attributes.get("__name__") == name and name not in skipped
        if is_itself and is_user_module(name, str(attributes.get("__file__"))):
            modules.append(module)
    return modules
