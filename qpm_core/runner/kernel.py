"""Which kernel runs a notebook, and how it is reached."""

import sys
import uuid
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager


def own_sockets() -> dict[str, str]:
    """Options for a kernel manager. A TCP port can be taken before the kernel binds it."""
    return {"transport": "ipc", "ip": f"@qpm-{uuid.uuid4().hex}"} if sys.platform == "linux" else {}


class ThisPython(AsyncKernelManager):
    """With no folders to search, "python3" means the running interpreter and no other."""

    def __init__(self, **options: Any) -> None:
        specs = KernelSpecManager(kernel_dirs=[])
        super().__init__(kernel_spec_manager=specs, **own_sockets() | options)
        self.transport_encryption = "auto"  # off Linux it is TCP, and the kernel warns otherwise
