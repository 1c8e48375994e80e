import os
import subprocess
import sys

import pytest


@pytest.fixture
def python(tmp_path):
    """Start a script in a process of its own, inside a scratch folder."""
    started = []

    def start(code, *arguments, **environment):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        inherited = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
        started.append(
            subprocess.Popen(command, cwd=tmp_path, env=inherited | environment, **pipes)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
