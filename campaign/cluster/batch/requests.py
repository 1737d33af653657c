"""Resource requests (time, cores and memory) in each batch system's syntax, where dask-jobqueue lacks it."""

import math
import re
import subprocess
from collections.abc import Mapping
from typing import Annotated, Any

import dask
from dask.utils import parse_bytes
from pydantic import Field

from campaign.keys import Keys, Whole, one_of

_DEFAULT_ENVIRONMENT = "smp"


class ClusterKeys(Keys):
    kind: Annotated[str, one_of("slurm", "pbs", "torque", "sge", "lsf")]
    """The batch system."""
    jobs: Annotated[Whole, Field(ge=1, le=10_000)] = 1
    """Jobs to keep running. One that ends is replaced."""
    cores: Annotated[Whole, Field(ge=1, le=10_000)]
    """Cores per job. Each gets a worker process of its own."""
    memory: str
    """Memory per job, such as "8 GB"."""
    walltime: Annotated[str, Field(pattern=r"^(\d+-\d+|(\d+-)?\d+:\d\d(:\d\d)?)$")] = "01:00:00"
    """Time per job, as [days-]hours:minutes:seconds or days-hours. Two numbers are minutes:seconds, but for LSF
    hours:minutes."""
    parallel_environment: Annotated[str, Field(pattern=r"^\S+$")] | None = None
    """SGE's name for several slots on one node. By default `qconf` is asked for one."""

    @property
    def family(self) -> str:
        """The batch system's name in dask-jobqueue."""
        return "pbs" if self.kind == "torque" else self.kind

    @property
    def seconds(self) -> int:
        """The walltime in seconds."""
        days, _, clock = self.walltime.rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        if len(parts) == 1:
            parts += [0, 0]
        elif len(parts) == 2:
            begins_with_hours = self.kind == "lsf" or bool(days)
            parts = [*parts, 0] if begins_with_hours else [0, *parts]
        hours, minutes, seconds = parts
        return (int(days or 0) * 24 + hours) * 3600 + minutes * 60 + seconds

    @property
    def mebibytes(self) -> float:
        """The memory per job in MiB. Raises ValueError if `memory` has no unit, or cannot be read."""
        if re.fullmatch(r"[\d\s._eE+]*", self.memory):
            raise ValueError(f'memory: "{self.memory}" has no unit; write it like "8 GB" or "8000 MB"')
        try:
            return float(parse_bytes(self.memory)) / 2**20
        except ValueError:
            raise ValueError(f'memory: cannot read "{self.memory}"; write it like "8 GB"') from None


def requests(keys: ClusterKeys, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return dask-jobqueue's arguments that request a job's cores, memory and time from the batch system.

    Requests in `options` or in Dask's configuration take precedence.
    """
    mebibytes = math.ceil(keys.mebibytes)
    asked = {"cores": keys.cores, "processes": keys.cores, "memory": keys.memory, "walltime": _walltime(keys)}
    asked |= options
    if keys.kind == "sge":
        asked["job_extra_directives"] = _sge_directives(keys, options)
    elif keys.parallel_environment:
        raise ValueError('parallel_environment: only kind = "sge" has one; leave it out')
    if keys.kind == "torque" and not _setting(keys, options, "resource_spec"):  # `select` is PBS Pro's word
        asked["resource_spec"] = f"nodes=1:ppn={keys.cores},mem={mebibytes}mb"
    return asked


def _walltime(keys: ClusterKeys) -> str:
    """Format the walltime. Only SLURM reads days. LSF takes no seconds, and SGE needs all three numbers."""
    if keys.kind == "lsf":
        hours, minutes = divmod(math.ceil(keys.seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"
    minutes, seconds = divmod(keys.seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _setting(keys: ClusterKeys, options: Mapping[str, Any], *names: str) -> Any:
    """Return an option's value under the first of `names` that is set, in `options` or in Dask's configuration."""
    values = (options.get(name, dask.config.get(f"jobqueue.{keys.family}.{name}", None)) for name in names)
    return next(filter(None, values), None)


def _sge_directives(keys: ClusterKeys, options: Mapping[str, Any]) -> list[str]:
    """Return the lines of an SGE job's header: the user's own, after requests for bash, slots and memory.

    Each of those requests is left out if the user has made it already, or has asked to skip it.
    """
    users_lines = _setting(keys, options, "job_extra_directives", "job_extra") or []
    if not isinstance(users_lines, list):
        raise ValueError("job_extra_directives: give a list of lines")
    written = " ".join(map(str, [*users_lines, "-l", _setting(keys, options, "resource_spec") or ""]))
    has_memory = re.search(r"(mem|rss|h_data|virtual_free|\bmf)\w*=", written)

    added = []
    if not re.search(r"(^|\s)-S\s", written):  # a queue may ignore the script's first line, and run csh
        added.append("-S /bin/bash")
    # SGE multiplies memory by the slots. So slots are not added unasked to a request that was sized for one.
    if keys.cores > 1 and not re.search(r"(^|\s)-pe\s", written) and (keys.parallel_environment or not has_memory):
        added.append(f"-pe {keys.parallel_environment or _one_node_environment()} {keys.cores}")
    if not has_memory:
        added.append(f"-l mem_free={math.ceil(keys.mebibytes / keys.cores)}M")
    skipped = _setting(keys, options, "job_directives_skip", "header_skip") or []
    return [line for line in added if not any(skip in f"#$ {line}" for skip in skipped)] + users_lines


def _one_node_environment() -> str:
    """Find an SGE parallel environment that keeps a job's slots on one node: one with the rule $pe_slots."""

    def qconf(*arguments: str) -> str:
        return subprocess.run(["qconf", *arguments], capture_output=True, check=True, text=True, timeout=20).stdout

    try:
        names = sorted(qconf("-spl").split(), key=lambda name: name != _DEFAULT_ENVIRONMENT)
        return next((name for name in names if "$pe_slots" in qconf("-sp", name)), _DEFAULT_ENVIRONMENT)
    except (OSError, subprocess.SubprocessError):
        return _DEFAULT_ENVIRONMENT
