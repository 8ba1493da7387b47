"""The script behind `make cluster-demo`."""

import os
import subprocess

import pytest

from harness import DEADLINE, ROOT, Client, wait_until
from harness.build import BINARY
from harness.proxy import DIES_WITH_US


def test_the_demo_is_one_cache_and_stops_all_that_it_started(lab, origin, tmp_path):
    ports = [lab.port() for _ in range(11)]
    settings = {"DEMO_PORTS": " ".join(map(str, ports[:9])), "DEMO_DIR": str(tmp_path / "demo"),
                "DEMO_ETCD_PORT": str(ports[9]), "DEMO_ETCD_PEER_PORT": str(ports[10])}
    demo = subprocess.Popen([*DIES_WITH_US, ROOT / "scripts/cluster-demo", BINARY], text=True,
                            env={**os.environ, **settings}, stdout=subprocess.PIPE)

    def get(port, target):
        with Client("127.0.0.1", port) as client:
            return client.get(target)

    try:
        assert "The cluster is ready" in demo.stdout.readline()
        wait_until(lambda: all(get(port, "/status").text.count("in_touch") == 2
                               for port in ports[1:9:3]), "the nodes know each other")
        file = origin.serve("/file")
        assert [get(port, file.url).hit for port in ports[0:9:3]] == [False, True, True]
    finally:
        demo.terminate()
        assert demo.wait(DEADLINE) == 0
    for port in ports:
        with pytest.raises(ConnectionRefusedError):
            Client("127.0.0.1", port)
