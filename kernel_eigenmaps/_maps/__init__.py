"""What a fit leaves: frozen dataclasses that map a block of rows."""

from .affinity import AffinityMap, signatures_of
from .clusters import LABEL_RULES, Clusters, Labeler, directions_of, with_constant
from .kernel import KernelMap, images_under
from .linear import LinearMap
from .nystrom import NystromMap
from .tally import Tally
