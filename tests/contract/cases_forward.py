CASES = []

_GAINS = "BEM FDM FEM bem_gain sphere_gain fix_orientation"
_GEOMETRY = (
    "Head Projection Sources Surface Volume check_nested cortical_sources icosphere "
    "project_electrodes template_channels template_electrodes template_head volume_grid voxelize"
)
_EXCHANGE = (
    "electrodes_from_mne head_from_mne read_mne_bem read_openmeeg read_surface to_mne_forward"
)

EXCEPTIONS = {
    f"forward.{name}": reason
    for names, reason in (
        (_GAINS, "it takes no signal, and checks its values; tests/forward has the same promises"),
        (_GEOMETRY, "geometry"),
        (_EXCHANGE, "files and MNE's objects"),
    )
    for name in names.split()
}
