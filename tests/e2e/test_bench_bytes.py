"""The yardsticks of `make bench-bytes`: its models, and its traces."""

import struct

import pytest

from polygraph.bytehits.models import MODELS
from polygraph.bytehits.traces import Trace, read_trace, write_trace
from polygraph.bytehits.workloads import CAPACITY, generate
from polygraph.rig.process import RigError


# The miss ratios are those that libCacheSim's cachesim prints for the exported traces.
@pytest.mark.parametrize("workload, policy, miss_ratio", [
    ("zipf", "LRU", 0.6087), ("zipf", "S3-FIFO", 0.5298),
    ("scan", "LRU", 0.4854), ("scan", "S3-FIFO", 0.4059),
    ("shift", "LRU", 0.3247), ("shift", "S3-FIFO", 0.3640),
])
def test_the_models_agree_with_libcachesim(workload, policy, miss_ratio):
    model, requests = MODELS[policy](CAPACITY), generate(workload, seed=1).requests
    misses = sum(not model.request(*request) for request in requests)
    assert round(misses / len(requests), 4) == miss_ratio


def test_an_exported_trace_is_read_back_and_replayed(lab, tmp_path):
    trace = Trace([(7, 5000), (8, 300), (7, 5000)])
    write_trace(trace, tmp_path, "small")
    assert read_trace(tmp_path / "small.txt") == trace
    (proxy := lab.proxy(start=False)).write_config()
    result = proxy.command("replay", tmp_path / "small.log")
    assert result.returncode == 0 and "small.log: 3 requests" in result.stderr, result


def test_an_object_keeps_its_first_size(tmp_path):
    path = tmp_path / "trace.oracleGeneral.bin"
    path.write_bytes(b"".join(struct.pack("<IQIq", 0, number, size, -1)
                              for number, size in [(1, 512), (2, 0), (1, 4096)]))
    assert read_trace(path).requests == [(1, 512), (1, 512)]


@pytest.mark.parametrize("name, content, reason", [
    ("a.txt", "1 2\ntime,id,size\n", "a.txt:2"), ("a.txt", "", "no requests"),
    ("a.txt", "1 9999999999\n", "larger"), ("a.oracleGeneral", "short", "within a record"),
    ("a.oracleGeneral.zst", "", "compressed"),
])
def test_a_bad_trace_is_refused(tmp_path, name, content, reason):
    (tmp_path / name).write_text(content)
    with pytest.raises(RigError, match=reason):
        read_trace(tmp_path / name)
