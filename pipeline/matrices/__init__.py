"""Ensembles of measurement matrices, and operators that know their own spectrum."""

from pipeline.matrices.base import Ensemble
from pipeline.matrices.dct import Dct
from pipeline.matrices.ensembles import Conditioned, Correlated, Gaussian, Rademacher
from pipeline.matrices.lazy import LazyGaussian
from pipeline.matrices.ofdm import Ofdm
from pipeline.matrices.own import File

__all__ = [
    "Conditioned",
    "Correlated",
    "Dct",
    "Ensemble",
    "File",
    "Gaussian",
    "LazyGaussian",
    "Ofdm",
    "Rademacher",
]
