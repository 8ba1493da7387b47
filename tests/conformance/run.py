"""Scores wisecache, on its default settings, with github.com/http-tests/cache-tests.

Exits 0 if the scores are reached, 1 if they are not, and 2 if the run itself went wrong.
"""

import argparse
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
SUITE_URL = "https://github.com/http-tests/cache-tests"
MINIMUM = {"required": 147, "optimal": 90}
START_SECONDS, RUN_SECONDS = 30, 600


class Trouble(Exception):
    """The suite could not be run to its end."""


@dataclass(frozen=True)
class Result:
    id: str
    kind: str  # required, optimal, or check: a survey question, which is not scored
    passed: bool
    message: str


def check_setup(folder: str, binary: Path) -> Path:
    suite = Path(folder).expanduser().resolve()
    if not folder or not (suite / "test-engine/client/runner.mjs").is_file():
        fault = f"{suite} does not hold the suite" if folder else "CACHE_TESTS is not set"
        raise Trouble(f"{fault}. Clone {SUITE_URL}, run `npm install` in it, "
                      "and then `make conformance CACHE_TESTS=that-folder`.")
    if not shutil.which("node"):
        raise Trouble("node is not installed. The suite needs Node.js and npm.")
    if not (suite / "node_modules/undici").is_dir():
        raise Trouble(f"the suite's modules are missing. Run `npm install` in {suite}.")
    if not binary.is_file():
        raise Trouble(f"{binary} is missing. Run `make`.")
    return suite


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                  for _ in range(count)]
        ports = [probe.getsockname()[1] for probe in probes]
    return ports


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving(command: Sequence[str], folder: Path, port: int, log: Path) -> Iterator[None]:
    """Runs a server for the length of the block."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output,
                                   stderr=output)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise Trouble(f"the {log.stem} did not start:\n{log.read_text(errors='replace')}")
            time.sleep(0.05)
        yield
        if process.poll() is not None:
            raise Trouble(f"the {log.stem} died:\n{log.read_text(errors='replace')}")
    finally:
        process.kill()
        process.wait()


def proxy_command(binary: Path, scratch: Path, port: int, admin_port: int) -> list[str]:
    """Only places are set. Everything that bears on caching keeps its default."""
    disks = "".join(f"disk = {scratch}/disk{number} 64M\n" for number in range(4))
    config = scratch / "wisecache.conf"
    config.write_text(f"[proxy]\nlisten = off\nintercept = 127.0.0.1:{port}\n"
                      f"[admin]\nlisten = 127.0.0.1:{admin_port}\n"
                      f"[storage]\nstate_dir = {scratch}/state\n{disks}")
    return [str(binary), "-c", str(config)]


def run_suite(suite: Path, binary: Path, scratch: Path, test: str) -> list[Result]:
    origin_port, proxy_port, admin_port = free_ports(3)
    results = scratch / "results.json"
    origin = ["node", str(HERE / "origin.mjs"), str(origin_port), str(scratch / "origin.pid")]
    client = ["node", "--no-warnings", str(HERE / "client.mjs"), str(origin_port), str(proxy_port),
              str(results), test]
    proxy = proxy_command(binary, scratch, proxy_port, admin_port)
    with (serving(origin, suite, origin_port, scratch / "origin.log"),
          serving(proxy, scratch, proxy_port, scratch / "proxy.log")):
        subprocess.run(client, cwd=suite, stdin=subprocess.DEVNULL, timeout=RUN_SECONDS, check=True)
    return [Result(**result) for result in json.loads(results.read_text())]


def print_failures(results: list[Result]) -> None:
    for result in results:
        if not result.passed:
            print(f"{result.kind} {result.id}: {result.message}")


def report_scores(results: list[Result]) -> bool:
    by_kind = {kind: [result for result in results if result.kind == kind] for kind in MINIMUM}
    for group in by_kind.values():
        print_failures(group)
    scores = {kind: sum(result.passed for result in group) for kind, group in by_kind.items()}
    for kind, score in scores.items():
        print(f"{kind}: {score} of {len(by_kind[kind])} passed (the minimum is {MINIMUM[kind]})")
    return all(score >= MINIMUM[kind] for kind, score in scores.items())


def report_one(results: list[Result], test: str) -> bool:
    if not results:
        raise Trouble(f"the suite has no test named {test}.")
    print(f"{test}: {'passed' if results[0].passed else results[0].message}")
    return results[0].passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", help=f"a checkout of {SUITE_URL}, with its modules installed")
    parser.add_argument("--binary", type=Path, default=HERE.parent.parent / "build/wisecache")
    parser.add_argument("--test", default="", help="show every message of this one test")
    arguments = parser.parse_args()
    binary = arguments.binary.resolve()
    try:
        suite = check_setup(arguments.suite, binary)
        with tempfile.TemporaryDirectory(prefix="wisecache-conformance-") as scratch:
            results = run_suite(suite, binary, Path(scratch), arguments.test)
        passed = report_one(results, arguments.test) if arguments.test else report_scores(results)
    except (Trouble, subprocess.SubprocessError) as trouble:
        print(f"conformance: {trouble}", file=sys.stderr)
        return 2
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
