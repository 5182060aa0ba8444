"""Reaching a Dask cluster, and finding what is wrong with it before any work is sent."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from volparam.errors import InputError
from volparam.runtime.monitor import Monitor
from volparam.version import VERSION

ANSWER_SECONDS = 10
# Workers that were started along with the batch may take this long to turn up.
WORKER_SECONDS = 15
_POLL_SECONDS = 0.2
# Text for `eval`, since a pickled function of ours cannot even arrive where volparam is missing.
_FIND_VOLPARAM = (
    "__import__('importlib.util').util.find_spec('volparam') and __import__('volparam').__version__"
)
_REMEDY = "install the same Python, Dask and volparam there as here"


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except Exception as error:  # a client that lost its scheduler fails in many ways
        raise InputError(f"{address}: the scheduler no longer answers ({error}); start it again") from None


def await_workers(client: Any, address: str, monitor: Monitor) -> None:
    """Return once the cluster has a worker, or say that it has none."""
    deadline, announced = time.monotonic() + WORKER_SECONDS, False
    while not _has_workers(client, address):
        if time.monotonic() > deadline:
            raise InputError(
                f"{address}: the scheduler has had no worker for {WORKER_SECONDS} s; "
                f"start one with `dask worker {address}`"
            )
        if not announced:
            monitor.tell(
                "warning", f"{address}: the scheduler has no worker; waiting up to {WORKER_SECONDS} s"
            )
            announced = True
        time.sleep(_POLL_SECONDS)


def _packages(info: dict[str, Any]) -> dict[str, str]:
    """The versions that must agree for tasks to travel. Of Python, the last figure need not."""
    packages = info.get("packages", {})
    found = {name: str(packages.get(name)) for name in ("dask", "distributed")}
    return found | {"Python": ".".join(str(packages.get("python")).split(".")[:2])}


def _version_faults(versions: dict[str, Any]) -> list[str]:
    here = _packages(versions["client"])
    machines = {"the scheduler": versions["scheduler"]}
    machines |= {f"worker {name}": info for name, info in versions["workers"].items()}
    return [
        f"{machine} has {package} {version}, and this machine {here[package]}"
        for machine, info in machines.items()
        for package, version in _packages(info).items()
        if version != here[package]
    ]


def _volparam_faults(client: Any) -> list[str]:
    """The scheduler needs volparam too, as it unpacks every task."""
    answers = client.run(eval, _FIND_VOLPARAM, {}, on_error="return")
    found = {f"worker {name}": answer for name, answer in answers.items()}
    found["the scheduler"] = client.run_on_scheduler(eval, _FIND_VOLPARAM, {})
    return [
        f"{machine} has volparam {version}, and this machine {VERSION}"
        if isinstance(version, str)
        else f"{machine} lacks volparam"
        for machine, version in found.items()
        if version != VERSION
    ]


def check_cluster(client: Any, address: str) -> None:
    """Refuse a cluster on which tasks would be lost, or would make workers exit."""
    faults = [f"it gave no answer within {ANSWER_SECONDS} s"]

    def ask() -> None:
        try:
            faults[:] = _version_faults(client.get_versions()) or _volparam_faults(client)
        except Exception as error:  # an unlike Dask can fail in any way
            faults[:] = [f"it could not say what it has installed ({type(error).__name__}: {error})"]

    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(ANSWER_SECONDS)
    if faults:
        listed = "".join(f"\n  {fault}" for fault in faults[:6])
        raise InputError(f"{address}: the cluster cannot run these models; {_REMEDY}:{listed}")


@contextmanager
def connected(address: str, monitor: Monitor) -> Iterator[Any]:
    """A client of a cluster that has workers, all of which can run volparam."""
    try:
        from distributed import Client, __version__
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install it from the source folder with: pip install ".[dask]"'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # checked next, in fewer words
            client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error}); check --scheduler") from None
    except Exception as error:  # an unlike Dask can fail in any way, as early as its greeting
        raise InputError(
            f"{address}: the scheduler does not understand Dask {__version__} "
            f"({type(error).__name__}: {error}); {_REMEDY}"
        ) from None
    with client:
        await_workers(client, address, monitor)
        check_cluster(client, address)
        yield client
