import pytest


@pytest.fixture
def send(client):
    return lambda file, query="": client.post(f"/import?{query}", content=file)
