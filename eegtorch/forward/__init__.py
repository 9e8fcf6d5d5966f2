"""Head models: the gain from current dipoles to scalp electrodes, in volts per ampere metre."""

from eegtorch.forward._bem import BEM, bem_gain
from eegtorch.forward._fdm import FDM
from eegtorch.forward._fem import FEM
from eegtorch.forward._mne import electrodes_from_mne, head_from_mne, to_mne_forward
from eegtorch.forward._reading import read_mne_bem, read_openmeeg, read_surface
from eegtorch.forward._sources import Sources, cortical_sources, fix_orientation, volume_grid
from eegtorch.forward._spheres import sphere_gain
from eegtorch.forward._surface import (
    Projection,
    Surface,
    check_nested,
    icosphere,
    project_electrodes,
)
from eegtorch.forward._template import Head, template_channels, template_electrodes, template_head
from eegtorch.forward._volume import Volume, voxelize

__all__ = [
    "BEM",
    "FDM",
    "FEM",
    "Head",
    "Projection",
    "Sources",
    "Surface",
    "Volume",
    "bem_gain",
    "check_nested",
    "cortical_sources",
    "electrodes_from_mne",
    "fix_orientation",
    "head_from_mne",
    "icosphere",
    "project_electrodes",
    "read_mne_bem",
    "read_openmeeg",
    "read_surface",
    "sphere_gain",
    "template_channels",
    "template_electrodes",
    "template_head",
    "to_mne_forward",
    "volume_grid",
    "voxelize",
]
