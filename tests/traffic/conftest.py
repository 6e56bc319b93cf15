import pytest


@pytest.fixture
def write(tmp_path):
    """Writes a file from bytes, or from text in which ' / ' starts a new line."""

    def written(content, name="traffic"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, str):
            content = (content.replace(" / ", "\n") + "\n").encode()
        path.write_bytes(content)
        return path

    return written
