import mne
import numpy as np
import pytest
import torch

from eegtorch import forward
from eegtorch.errors import InputError
from tests.compare import assert_near
from tests.forward.heads import SIGMA, errors, spheres

GEOMETRY = """# Domain Description 1.1
Interfaces 3
Interface Skin: "2.tri"
Interface Cortex: "0.tri"
Interface Bone: "1.tri"
Domains 4
Domain Scalp: Bone -Skin
Domain Brain: -Cortex
Domain Air: Skin
Domain Skull: Cortex -Bone
"""


def write_head(folder, **text_options):
    for k, s in enumerate(spheres(1)):
        rows = [
            ["-", 42],
            *torch.cat([1000 * s.vertices, s.normals], 1).tolist(),
            ["-", 80, 80, 80],
            *s.triangles.tolist(),
        ]
        (folder / f"{k}.tri").write_text(
            "\n".join(" ".join(map(str, row)) for row in rows), **text_options
        )
    (folder / "head.geom").write_text(GEOMETRY, **text_options)
    (folder / "head.cond").write_text(
        "# crâne\nAir 0\nSkull\t0.00375\nBrain 0.3\nScalp 0.3\n", **text_options
    )
    return folder / "head.geom", folder / "head.cond"


def assert_is_the_head(head):
    assert_near(head.conductivities, SIGMA, 1e-6)
    for read, written in zip(head.surfaces, spheres(1), strict=True):
        assert_near(read.vertices, written.vertices, 1e-6)
        assert read.triangles.equal(written.triangles)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_openmeeg_files_are_ordered_by_their_domains(tmp_path, encoding):
    assert_is_the_head(
        forward.read_openmeeg(*write_head(tmp_path, encoding=encoding, newline="\r\n"), unit="mm")
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("1.tri", "- 80 ", "- 81 ", "1.tri: it announces 81 triangles"),
        ("head.cond", "Skull", "Bone", "no conductivity for Skull"),
        ("head.cond", "0.00375", "thin", "head.cond cannot be read"),
        ("head.geom", "Cortex -Bone", "-Bone", "not nested layers"),
        ("head.geom", "0.tri", "gone.tri", "gone.tri does not exist"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, name, old, new, message):
    files = write_head(tmp_path, encoding="utf-8")
    (tmp_path / name).write_bytes(
        (tmp_path / name).read_bytes().replace(old.encode(), new.encode())
    )
    with pytest.raises(InputError, match=message):
        forward.read_openmeeg(*files, unit="mm")


def test_a_freesurfer_surface(tmp_path):
    scalp = spheres(1)[-1]
    mne.write_surface(
        tmp_path / "skin.surf", 1000 * scalp.vertices.numpy(), scalp.triangles.numpy()
    )
    assert_near(
        forward.read_surface(tmp_path / "skin.surf", unit="mm").vertices, scalp.vertices, 1e-6
    )
    (tmp_path / "skin.surf").write_bytes(b"not a mesh")
    with pytest.raises(InputError, match="cannot be read"):
        forward.read_surface(tmp_path / "skin.surf", unit="mm")


def as_mne(surfaces, sigma):
    return [
        {
            "rr": s.vertices.numpy(),
            "tris": s.triangles.numpy(),
            "nn": s.normals.numpy(),
            "np": len(s.vertices),
            "ntri": len(s.triangles),
            "sigma": float(value),
            "id": kind,
            "coord_frame": 5,
        }
        for s, value, kind in zip(surfaces, sigma, (1, 3, 4), strict=True)
    ][::-1]


def test_an_mne_bem_file(tmp_path):
    mne.write_bem_surfaces(tmp_path / "head-bem.fif", as_mne(spheres(1), SIGMA))
    assert_is_the_head(forward.read_mne_bem(tmp_path / "head-bem.fif"))


def test_mnes_head_and_info_give_the_forward_that_mne_makes():
    mne.set_log_level("error")
    trans = mne.transforms.Transform("head", "mri", mne.transforms.translation(0, -0.03, -0.04))
    template, shift = forward.template_head(2), torch.tensor(trans["trans"][:3, 3])
    layers = as_mne(
        [forward.Surface(s.vertices + shift, s.triangles) for s in template.surfaces], SIGMA
    )
    names = forward.template_channels("10-20")
    info = mne.create_info([*names, "heart"], 100, ["eeg"] * len(names) + ["ecg"])
    with pytest.raises(InputError, match="call set_montage first"):
        forward.electrodes_from_mne(info)
    info.set_montage("fsaverage_1020")
    head = forward.head_from_mne(layers, trans=trans)
    at = forward.volume_grid(head.surfaces[0], 0.03, margin=0.015)
    gain = forward.bem_gain(*head, forward.electrodes_from_mne(info), at, method="collocation")
    ours = forward.to_mne_forward(gain, info, at)

    space = mne.setup_volume_source_space(pos={"rr": (at + shift).numpy(), "nn": np.ones(at.shape)})
    solution = mne.make_bem_solution([mne.surface.complete_surface_info(s) for s in layers])
    theirs = mne.make_forward_solution(info, trans, space, solution)
    assert ours.ch_names == theirs.ch_names
    assert_near(ours["source_rr"], theirs["source_rr"], 1e-6)
    assert max(errors(torch.tensor(ours["sol"]["data"]), theirs["sol"]["data"])) < 0.01

    evoked = mne.EvokedArray(gain[:, 7, :1].numpy(), mne.pick_info(info, range(len(names))))
    evoked.set_eeg_reference(projection=True)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, ours, mne.make_ad_hoc_cov(evoked.info), depth=None
    )
    assert mne.minimum_norm.apply_inverse(evoked, operator, method="eLORETA").data.argmax() == 7


def test_openmeegs_spheres_give_their_exact_potentials(recordings):
    found = []
    for n in (1, 2, 3):
        stem = recordings / f"spheres/Head{n}/Head{n}"
        head = forward.read_openmeeg(f"{stem}.geom", f"{stem}.cond", unit="m")
        electrodes, dipoles = (
            np.loadtxt(f"{stem}.patches", usecols=(-3, -2, -1)),
            torch.tensor(np.loadtxt(f"{stem}.dip")),
        )
        exact = np.loadtxt(stem.with_name(f"eeg_head{n}_analytic.txt"))
        series = forward.sphere_gain(
            [s.radius for s in head.surfaces], head.conductivities, electrodes, dipoles[:, :3]
        )
        assert max(errors(forward.fix_orientation(series, dipoles[:, 3:]), exact)) < 1e-3
        gain = forward.bem_gain(*head, electrodes, dipoles[:4, :3])
        found.append(max(errors(forward.fix_orientation(gain, dipoles[:4, 3:]), exact[:, :4])))
    assert found[2] < min(0.01, found[1] / 2, found[0] / 4)


def test_an_index_of_400_digits_is_refused(tmp_path):
    lines = ["- 3", "0 0 1 0 0 1", "0 1 0 0 1 0", "1 0 0 1 0 0", "- 1 1 1", f"0 1 {'9' * 400}"]
    (tmp_path / "a.tri").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"a\.tri"):
        forward.read_surface(tmp_path / "a.tri", unit="m")
