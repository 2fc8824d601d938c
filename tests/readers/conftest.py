import pytest


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, with no change to its line ends."""

    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a short file span many batches."""
    monkeypatch.setattr("fidiag._readers.formats.text.BLOCK_CHARACTERS", 97)
