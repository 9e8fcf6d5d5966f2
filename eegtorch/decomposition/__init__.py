"""Tensor decompositions, batched and differentiable."""

from eegtorch.decomposition._component_stages import ICA, PCA
from eegtorch.decomposition._components import Components, pca
from eegtorch.decomposition._ica import fastica, infomax
from eegtorch.decomposition._movement import ERDFactor, MovementFactor
from eegtorch.decomposition._parafac import parafac
from eegtorch.decomposition._pls import MultiwayPLS, multiway_pls
from eegtorch.decomposition._rank import RankChoice, choose_rank, core_consistency
from eegtorch.decomposition._result import CPResult
from eegtorch.decomposition._stages import SharedParafac, TrialParafac

__all__ = [
    "ICA",
    "PCA",
    "CPResult",
    "Components",
    "ERDFactor",
    "MovementFactor",
    "MultiwayPLS",
    "RankChoice",
    "SharedParafac",
    "TrialParafac",
    "choose_rank",
    "core_consistency",
    "fastica",
    "infomax",
    "multiway_pls",
    "parafac",
    "pca",
]
