import pytest
from distributed import Client, LocalCluster

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "scheduler_port": 0,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": 50,
}


def connected(**options):
    with (
        LocalCluster(**ON_LOOPBACK, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="package")
def client():
    """Two worker processes."""
    yield from connected(n_workers=2, threads_per_worker=1)


@pytest.fixture(scope="package")
def threads():
    """A worker in this process, which sees what a test has patched."""
    yield from connected(n_workers=1, threads_per_worker=2, processes=False)
