"""Pickling a model for the workers."""

import pickle
from collections.abc import Mapping

import cloudpickle

from pipeline.cluster.reloading import refresh
from pipeline.cluster.sources import Source, loaded_user_modules, make_importable, user_sources
from pipeline.errors import InputError, describe
from pipeline.simulation.model import Model


def serialise(model: Model, remote: bool, hashed: Mapping[str, Source] | None = None) -> bytes:
    """Return a model as bytes. For remote workers, the user's uninstalled modules are included.

    So the workers need no shared disk. The modules are pickled by value, which keeps their state,
    and also sent as source, for whatever is imported by name. ``hashed`` has the source that the
    store's fingerprints are of. Every worker runs that, even if the files have since been edited.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    loaded = loaded_user_modules() if remote else {}
    own = [module for name, module in loaded.items() if name not in registered]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        sources = {**user_sources(each.__name__ for each in own), **(hashed or {})}
        return pickle.dumps((sources, cloudpickle.dumps(model)))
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
    refresh(sources)  # a worker that outlives a run may hold an older import
    return pickle.loads(model)
