"""Sensors that clip or round what they measure, so that y = Q(A x + w).

``converters`` has the built-in ones, and ``base`` the protocol for a user's own. Solvers see only
the ``intervals`` that A x + w lay in. ``posterior`` conditions on those, with the noise written as
a Gaussian ``mixture``. ``nominal`` has the sensors of a sweep, which are set to the input's level.
"""

from pipeline.sensors.base import Sensor
from pipeline.sensors.converters import Clip, Quantiser

__all__ = ["Clip", "Quantiser", "Sensor"]
