from redis import Redis

from service.jobs.wake_ups import Waker, celery_app
from service.local.valkey import embedded_valkey


def test_wake_ups_go_to_the_stores_own_server_and_database(tmp_path, monkeypatch):
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis+socket://{tmp_path}/another-programs.sock")
    folder = tmp_path / "a b%"
    folder.mkdir()
    with embedded_valkey(folder) as valkey, celery_app(f"{valkey.url}?db=3") as app:
        Waker(app).wake(2)

        assert Redis.from_url(valkey.url, db=3).llen("midcourse:celery:wake-ups") == 2


def test_a_wake_up_that_cannot_be_sent_is_only_logged(tmp_path, caplog):
    with celery_app(f"unix://{tmp_path}/absent.sock") as app:
        Waker(app).wake(1)

    assert "A wake-up could not be sent" in caplog.text
