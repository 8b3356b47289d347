"""A real Dask scheduler and workers, listening on 127.0.0.1 alone."""

import json
import subprocess
import sys
from contextlib import suppress

from running import chores

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
END_WITH_THE_TESTS = "import ctypes; ctypes.CDLL(None).prctl(1, 9)" * (sys.platform == "linux")


class Deployment:
    def __init__(self, folder, *options, prelude="", **variables):
        self.folder = folder
        self.variables = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false", **variables}
        self.processes = []
        self.contact = folder / "scheduler.json"
        arguments = ["--port", "0", "--scheduler-file", self.contact, *options]
        self.scheduler = self._start("scheduler", arguments, prelude)
        self.address = chores.wait_until(self._read_address)

    def add_worker(self, prelude=""):
        options = ["--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--local-directory", self.folder]
        return self._start("worker", [self.address, *options, "--death-timeout", chores.PATIENCE], prelude)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, role, arguments, prelude):
        code = f"{END_WITH_THE_TESTS}\n{prelude}\nfrom distributed.cli.dask_{role} import main\nmain()"
        with open(self.folder / f"{role}.log", "a") as log:
            env = chores.environment(**self.variables)
            process = chores.start("-c", code, *arguments, *LOOPBACK, env=env, stdout=log, stderr=log)
        self.processes.append(process)
        return process

    def _read_address(self):
        assert self.scheduler.poll() is None, (self.folder / "scheduler.log").read_text()
        with suppress(OSError, ValueError):
            return json.loads(self.contact.read_text())["address"]
        return None


def tls_settings(folder, name):
    """Dask's variables for a new self-signed certificate that every role shares."""
    key, certificate = str(folder / f"{name}.key"), str(folder / f"{name}.pem")
    kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-subj", f"/CN={name}"]
    command = ["openssl", "req", "-x509", *kind, "-days", "2", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    settings = {"REQUIRE_ENCRYPTION": "true", "TLS__CA_FILE": certificate}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": certificate, f"TLS__{role}__KEY": key}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}
