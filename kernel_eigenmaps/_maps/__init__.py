"""What a fit leaves: frozen dataclasses that map a block of rows."""

from .affinity import AffinityMap, signatures_of
from .alarm import NEAREST_KERNELS, Alarm
from .clusters import LABEL_RULES, Clusters, Labeler, directions_of, with_constant
from .kernel import KernelMap, images_under
from .linear import LinearMap
from .nystrom import NystromMap
from .reference import (
    AlarmSettings,
    CellTotals,
    GeneProjection,
    GeneScaling,
    LabelShares,
    Reference,
)
from .tally import Tally

__all__ = [
    "LABEL_RULES",
    "NEAREST_KERNELS",
    "AffinityMap",
    "Alarm",
    "AlarmSettings",
    "CellTotals",
    "Clusters",
    "GeneProjection",
    "GeneScaling",
    "KernelMap",
    "LabelShares",
    "Labeler",
    "LinearMap",
    "NystromMap",
    "Reference",
    "Tally",
    "directions_of",
    "images_under",
    "signatures_of",
    "with_constant",
]
