"""Settings for nbval. They need nothing but the package and nbval."""

import os

import nbval.kernel
from jupyter_client import KernelManager

from qpm_lab.runner.kernel import own_sockets

# nbval has no option for this, and kernels that start side by side may clash over ports.
nbval.kernel.KernelManager = lambda **options: KernelManager(**options, **own_sockets())

# With another backend the notebooks' figures would not be outputs, and nbval would miss them.
os.environ.pop("MPLBACKEND", None)
os.environ.pop("QPM_PROGRESS", None)
