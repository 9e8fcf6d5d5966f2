"""The transforms that go by class. Class 0 is a seizure detector's background."""

import torch
from torch import Tensor

from eegtorch.core.checks import check_count, check_fraction
from eegtorch.training.augment._planting import with_artifact, with_discharge
from eegtorch.training.augment._transforms import ByAmount, Transform, uniform


class Recombine(Transform):
    """Each piece loses its trial's mean, so that an offset makes no step."""

    needs_labels = True

    def __init__(self, pieces: int) -> None:
        super().__init__()
        self._pieces = check_count("recombine", pieces, 2)

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        alike, level = (y[:, None] == y).to(x.dtype), x.mean(-1, keepdim=True)
        donors = torch.multinomial(alike, self._pieces, replacement=True).T
        pieces = zip((x - level).tensor_split(self._pieces, -1), donors, strict=True)
        joined = torch.cat([piece[rows] for piece, rows in pieces], -1) + level
        return torch.where(uniform(x) < 0.5, joined, x)


class Background(Transform):
    """Mixes background in, and raises small background to the batch's median."""

    needs_labels = True

    def __init__(self, background: float, amplify: float) -> None:
        super().__init__()
        self._background = check_fraction("background", background)
        self._amplify = check_fraction("amplify", amplify)

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        if not len(calm := (y == 0).nonzero()[:, 0]):
            return x
        others = calm[torch.randint(len(calm), (len(x),), device=x.device)]
        centred = x.detach() - x.detach().mean(-1, keepdim=True)
        sizes = torch.linalg.vector_norm(centred, dim=-1, keepdim=True)
        whole = torch.linalg.vector_norm(sizes, dim=-2, keepdim=True)
        share = 0.7 * uniform(x) * (uniform(x) < self._background)
        scale = (share * whole / whole[others]).nan_to_num(0, 0, 0) * (sizes > 0)  # flat stays flat
        raised = (uniform(x) < self._amplify) & (y == 0)[:, None, None]
        gain = (whole[calm].median() / whole).nan_to_num(1, 1, 1).clamp(min=1)
        return torch.addcmul(x, centred[others], scale) * torch.where(raised, gain, 1)


class Discharges(ByAmount):
    needs_labels = True

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        changed, is_calm = x.clone(), y.cpu() == 0
        chosen = (torch.rand(len(x), dtype=x.dtype) < self._amount) & ~is_calm
        calm = is_calm.nonzero()[:, 0].tolist()
        for k in chosen.nonzero()[:, 0].tolist() if calm else ():
            changed[k] = with_discharge(x[calm[int(torch.randint(len(calm), ()))]], self._sfreq)
        return changed


class Artifacts(ByAmount):
    needs_labels = True

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        changed, labels = x.clone(), y.tolist()
        for k in (torch.rand(len(x), dtype=x.dtype) < self._amount).nonzero()[:, 0].tolist():
            changed[k] = with_artifact(x[k], self._sfreq, labels[k] == 0)
        return changed
