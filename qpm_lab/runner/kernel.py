"""Which kernel runs a notebook, and how it is reached."""

import sys
import tempfile
import uuid
from contextlib import suppress
from typing import IO, ClassVar

import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager


def own_sockets() -> dict[str, str]:
    """Return options for a kernel manager to use local sockets, where the system has them.

    A TCP port can be taken before the kernel binds it.
    """
    return {"transport": "ipc", "ip": f"@qpm-{uuid.uuid4().hex}"} if sys.platform == "linux" else {}


class ThisPython(AsyncKernelManager):
    """A kernel manager for which "python3" means the running interpreter and no other."""

    _started: ClassVar[list["ThisPython"]] = []

    def __init__(self, **options: object) -> None:
        specs = KernelSpecManager(kernel_dirs=[])
        super().__init__(kernel_spec_manager=specs, **own_sockets() | options)
        self.transport_encryption = "auto"  # off Linux it is TCP, and the kernel warns otherwise
        self._started.append(self)
        self._log: IO[bytes] | None = None

    async def start_kernel(self, **options: object) -> None:  # type: ignore[override]
        """Start the kernel, and hold back its stderr: a healthy one may log as it exits."""
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the kernel
        await super().start_kernel(**options, stderr=self._log)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        """Release the kernel, and print its stderr if it died before we asked it to stop."""
        log = self._log
        self._log = None
        if log is not None:
            with log:
                if not self.shutting_down:
                    log.seek(0)
                    sys.stderr.write(log.read().decode(errors="replace"))
        await super().cleanup_resources(restart)

    @classmethod
    def kill_all(cls) -> None:
        """Stop every kernel that was started, and its workers. Any thread may call this."""
        for manager in list(cls._started):
            if process := getattr(manager.provisioner, "process", None):
                with suppress(psutil.Error):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()
