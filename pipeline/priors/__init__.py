"""Distributions for the entries of x or w. Each can ``sample`` and ``denoise``."""

from pipeline.priors.alpha_stable import AlphaStable
from pipeline.priors.alphabet import PSK, QAM, Alphabet
from pipeline.priors.base import Prior
from pipeline.priors.bernoulli_gaussian import BernoulliGaussian, SparseOutliers
from pipeline.priors.binary import Binary
from pipeline.priors.class_a import ClassA
from pipeline.priors.fitted import fit_mixture
from pipeline.priors.gaussian import Gaussian
from pipeline.priors.impulsive import Impulsive
from pipeline.priors.laplace import Laplace
from pipeline.priors.markov import MarkovMixture
from pipeline.priors.mixture import GaussianMixture
from pipeline.priors.non_negative import NonNegative
from pipeline.priors.recording import Recording
from pipeline.priors.scipy_prior import ScipyPrior
from pipeline.priors.student_t import Cauchy, StudentT
from pipeline.priors.uniform import Uniform

__all__ = [
    "PSK",
    "QAM",
    "AlphaStable",
    "Alphabet",
    "BernoulliGaussian",
    "Binary",
    "Cauchy",
    "ClassA",
    "Gaussian",
    "GaussianMixture",
    "Impulsive",
    "Laplace",
    "MarkovMixture",
    "NonNegative",
    "Prior",
    "Recording",
    "ScipyPrior",
    "SparseOutliers",
    "StudentT",
    "Uniform",
    "fit_mixture",
]
