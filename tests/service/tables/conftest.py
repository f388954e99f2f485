import pytest


@pytest.fixture
def send(client):
    return lambda file, query="": client.post(f"/import?{query}", content=file)


@pytest.fixture
def saved(tmp_path):
    """A data frame as the bytes that one of pyreadstat's or pandas's writers makes of it."""

    def save(writer, frame, **options):
        writer(frame, tmp_path / "data", **options)
        return (tmp_path / "data").read_bytes()

    return save
