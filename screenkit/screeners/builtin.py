"""The plugin that screenkit's own entry point names."""

from screenkit._registry import hookimpl
from screenkit.screeners.coxcs import ConditionalCox
from screenkit.screeners.cris import CensoredRank
from screenkit.screeners.fast import FeatureAberration
from screenkit.screeners.ifast import IteratedFast
from screenkit.screeners.ipod import IntegratedPoweredDensity
from screenkit.screeners.isis import IteratedCox
from screenkit.screeners.knovas import Knovas
from screenkit.screeners.ks import KolmogorovSmirnov
from screenkit.screeners.psis import MarginalCox
from screenkit.screeners.qasis import QuantileAdaptive
from screenkit.screeners.sii import SurvivalImpact
from screenkit.screeners.sjs import SureJoint
from screenkit.screeners.spline_sjs import SplineJoint


@hookimpl
def screenkit_screeners() -> list[type]:
    """The built-in screeners."""
    return [
        KolmogorovSmirnov,
        MarginalCox,
        FeatureAberration,
        ConditionalCox,
        CensoredRank,
        SurvivalImpact,
        IntegratedPoweredDensity,
        QuantileAdaptive,
        Knovas,
        SplineJoint,
        SureJoint,
        IteratedCox,
        IteratedFast,
    ]
