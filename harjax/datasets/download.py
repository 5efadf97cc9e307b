"""Downloads a benchmark's official archive, and resumes an interrupted transfer."""

import logging
import re
import tarfile
import zipfile
import zlib
from pathlib import Path

import requests
import urllib3
from filelock import FileLock
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from harjax.datasets.benchmark import Benchmark
from harjax.errors import HarjaxError
from harjax.reading import limits
from harjax.storage import cache_folder

log = logging.getLogger(__name__)

_ATTEMPTS = 3
_TIMEOUT_S = (10, 60)  # To connect, and between two packets.


def archive_path(benchmark: Benchmark) -> Path:
    """Where the archive is kept. Variants of one dataset share it."""
    name = benchmark.variant_of or benchmark.name
    suffix = ".tar.gz" if benchmark.url.endswith(".tar.gz") else ".zip"
    return cache_folder() / "downloads" / f"{name}{suffix}"


def fetch(benchmark: Benchmark, allowed: bool = True) -> Path:
    """Downloads a benchmark's archive, unless it is in the cache already.

    Args:
        benchmark: The dataset.
        allowed: `data.download`. If it is false, a missing archive raises `HarjaxError`.

    Returns:
        The archive's path.
    """
    path = archive_path(benchmark)
    if path.exists():
        return path
    remedy = f"Download {benchmark.url} and save it as {path}, or give its place as data.path."
    if benchmark.manual or not allowed:
        reason = "it can only be downloaded by hand" if benchmark.manual else "data.download is off"
        raise HarjaxError(benchmark.name, f"the data is not here, and {reason}", remedy)
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f"{path.name}.part")
    with FileLock(path.with_name(f"{path.name}.lock")):
        if path.exists():  # Another process fetched it while this one waited.
            return path
        log.info(f"downloading {benchmark.url} (please cite {benchmark.citation})")
        if failure := _transfer_with_retries(benchmark, part):
            raise HarjaxError(benchmark.name, f"the download failed: {failure}", remedy)
        if not _is_whole_archive(part):
            part.unlink()
            raise HarjaxError(benchmark.name, "what the server sent is not a whole archive", remedy)
        part.replace(path)
    return path


def _transfer_with_retries(benchmark: Benchmark, part: Path) -> str | None:
    """Returns why it failed, or None."""
    for _ in range(_ATTEMPTS):
        try:
            _transfer(benchmark, part)
        except requests.HTTPError as error:
            return f"the server answered {error.response.status_code}"
        except requests.RequestException:
            return "the server cannot be reached"
        except urllib3.exceptions.HTTPError:
            continue
        return None
    return "the transfer kept breaking off (running the command again resumes it)"


def _transfer(benchmark: Benchmark, part: Path) -> None:
    offset = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"}
    if offset:
        headers["Range"] = f"bytes={offset}-"
    with requests.get(benchmark.url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
        if offset and response.status_code == requests.codes.range_not_satisfiable:
            return  # It is all here, or it is stale, which the check of the archive will show.
        response.raise_for_status()
        resumed = re.match(rf"bytes {offset}-", response.headers.get("Content-Range", ""))
        done = offset if resumed else 0
        length = response.headers.get("Content-Length", "")
        columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
        with (
            part.open("ab" if resumed else "wb") as file,
            Progress(*columns, console=Console(stderr=True)) as bar,
        ):
            total = done + int(length) if length.isdigit() else None
            task = bar.add_task(benchmark.name, total=total, completed=done)
            for block in response.raw.stream(1 << 16, decode_content=False):
                done += file.write(block)
                limits.check(benchmark.url, done, "unpacked bytes")
                bar.update(task, completed=done)


def _is_whole_archive(path: Path) -> bool:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
        with tarfile.open(path) as tar:
            return bool(tar.getmembers())
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, OSError):
        return False
