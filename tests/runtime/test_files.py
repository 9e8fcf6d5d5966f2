import pytest

from eegtorch._runtime.files import BackgroundWriter, atomic, write_text


def interrupt_writing(path, folder):
    with atomic(path) as scratch:
        if folder:
            scratch.mkdir()
        (scratch / "part" if folder else scratch).write_text("half")
        raise KeyboardInterrupt


@pytest.mark.parametrize("folder", [False, True])
def test_an_interrupted_write_leaves_what_was_there(tmp_path, folder):
    file = tmp_path / "result" / "part" if folder else tmp_path / "result"
    write_text(file, "whole")
    with pytest.raises(KeyboardInterrupt):
        interrupt_writing(tmp_path / "result", folder)
    assert file.read_text() == "whole"
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_a_folder_is_replaced_whole(tmp_path):
    write_text(tmp_path / "model" / "old", "")
    with atomic(tmp_path / "model") as scratch:
        write_text(scratch / "new", "")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["model", "new"]


def test_background_writes_end_in_order_and_their_errors_are_raised(tmp_path):
    with BackgroundWriter() as writer:
        for number in range(9):
            writer.write(tmp_path / "file", bytes([number]))
    assert (tmp_path / "file").read_bytes() == bytes([8])
    with pytest.raises(FileExistsError), BackgroundWriter() as writer:
        writer.write(tmp_path / "file/below", b"")
