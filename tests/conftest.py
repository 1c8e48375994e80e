import gc
from typing import NamedTuple

import pytest
from hypothesis import settings

from submodkit._cli.main import main
from submodkit._matrix import dense, sparse

gc.set_threshold(100_000)  # numba's compiler makes millions of objects, and few cycles
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, inside a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(params=["numpy", "numba"])
def engine(request, monkeypatch):
    """Send even tiny matrices through the compiled kernels."""
    if request.param == "numba":
        monkeypatch.setattr(dense, "COMPILE_FROM", 1)
        monkeypatch.setattr(sparse, "COMPILE_FROM", 1)
