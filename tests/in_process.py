"""The qpm command with no new process, for tests that are not about the process."""

import os
import subprocess
from contextlib import chdir
from unittest import mock

from click.testing import CliRunner

from qpm_lab.runner.cli import main


def qpm_here(*words, cwd=".", **environment):
    with chdir(cwd), mock.patch.dict(os.environ, environment):
        result = CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)
    return subprocess.CompletedProcess(words, result.exit_code, result.output)
