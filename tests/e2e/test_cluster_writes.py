"""
Purges, unsafe methods and new versions in a cluster. The staleness bound itself is checked in the
simulation. Here, copies last for ever unless the protocol drops them.
"""

import pytest

from harness import FRESH, hold_copy, in_parallel, wait_until

NO_TIMER = {"cluster.timer": "30min", "cluster.lease": "1h", "cluster.timeout": "1h"}


class Variable:
    """A resource that PUT writes."""

    def __init__(self, cluster, origin, manager):
        self.value = b"none"
        self.url = origin.on(cluster.path(origin, manager), self)

    def __call__(self, exchange):
        if exchange.method == "PUT":
            self.value = exchange.read_body()
            exchange.reply(204)
        else:
            exchange.reply(200, FRESH, self.value)

    def write(self, node, value):
        assert node.request("PUT", self.url, body=str(value).encode()).status == 204

    def read(self, node):
        return int(node.get(self.url).body)


def await_everywhere(cluster, file):
    for node in cluster:
        wait_until(lambda: node.get(file.url).body == file.body, "the node has the new version")


def test_the_eight_steps_of_the_paper(lab, origin):
    cluster = lab.cluster(NO_TIMER)
    a, b, manager = cluster
    x, y = Variable(cluster, origin, manager), Variable(cluster, origin, manager)

    def tokens():
        return (manager.metric("cluster_tokens_granted_total"),
                manager.metric("cluster_tokens_revoked_total"))

    x.write(a, 0)
    y.write(b, 0)
    assert tokens() == (2, 0)
    assert y.read(a) == 0 and tokens() == (2, 1)
    assert x.read(b) == 0 and tokens() == (2, 2)
    hold_copy(a, y.url)
    hold_copy(b, x.url)
    x.write(a, 1)
    assert tokens() == (3, 2) and x.read(b) == 0
    y.write(b, 1)
    assert tokens() == (4, 2)
    assert y.read(a) == 0
    assert x.read(b) == 1 and tokens() == (4, 3)


def test_a_token_spares_its_holder_messages_until_a_reader_revokes_it(lab, origin):
    # A holder that hears of a revocation by the timer first would tell of its writes once more.
    cluster = lab.cluster(NO_TIMER)
    a, b, manager = cluster
    x = Variable(cluster, origin, manager)
    for turn, (writer, reader) in enumerate([(a, b), (a, a), (b, manager)]):
        questions = writer.metric("cluster_questions_total")
        for value in range(10 * turn, 10 * turn + 5):
            x.write(writer, value)
        assert writer.metric("cluster_questions_total") == questions + 1
        assert x.read(reader) == value
    x.write(a, 50)
    x.write(b, 51)
    assert x.read(a) == 51 and manager.metric("cluster_tokens_revoked_total") == 5


@pytest.mark.threaded
def test_a_writer_reads_its_own_writes_while_others_read_and_write(lab, origin):
    cluster = lab.cluster()
    variables = [Variable(cluster, origin, manager) for manager in cluster]

    def work(index):
        node, own = cluster.nodes[index], variables[index - 1]
        for value in range(25):
            own.write(node, value)
            assert [own.read(node) for _ in range(value % 4)] == [value] * (value % 4)
            for other in variables:
                node.get(other.url)

    in_parallel(work, range(3))
    for node in cluster:
        wait_until(lambda: [each.read(node) for each in variables] == [24] * 3, "all agree")


def test_a_purge_or_a_new_version_at_any_node_reaches_every_node(lab, origin):
    cluster = lab.cluster()
    a, b, c = cluster
    file = cluster.serve(origin, a)
    ways = [
        lambda node: node.command("purge", file.url).stdout.split()[0] == "purged",
        lambda node: node.request("PURGE", file.url).status == 200,
        lambda node: node.command("purge", "--prefix", file.url).stdout == "Purged 1 URL.\n",
        lambda node: node.request("POST", file.url, body=b"").status == 200,
        lambda node: node.get(file.url, {"Cache-Control": "no-cache"}).body == file.body,
    ]
    for version, (way, node) in enumerate((way, node) for way in ways for node in (a, b)):
        for holder in cluster:
            hold_copy(holder, file.url)
        file.replace(f"version {version}".encode(), f'"{version}"')
        assert way(node)
        assert node.get(file.url).body == a.get(file.url).body == file.body
        await_everywhere(cluster, file)
    assert c.request("PURGE", origin.url(cluster.path(origin, a))).status == 404
    assert cluster.metric("cluster_letters_total") == 0


def test_copies_that_the_manager_has_no_room_to_track_are_dropped(lab, origin):
    cluster = lab.cluster({"cluster.max_copies": 16}, size=2)
    a, b = cluster
    files = [cluster.serve(origin, a) for _ in range(40)]
    for file in files:
        hold_copy(b, file.url)
    wait_until(lambda: b.metric("cluster_invalidations_total") >= 40 - 16, "copies are dropped")
    assert a.command("purge", *(file.url for file in files)).returncode == 0
    for file in files:
        file.replace(b"new", '"v2"')
        await_everywhere(cluster, file)


def test_a_variant_that_has_fallen_off_its_list_does_not_come_back_from_a_holder(lab, origin):
    cluster = lab.cluster({"cache.max_variants": 1}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a, b"old", {**FRESH, "Vary": "Accept-Language"})
    english, french = {"Accept-Language": "en"}, {"Accept-Language": "fr"}
    hold_copy(b, file.url, english)
    a.get(file.url, french)
    file.replace(b"new", '"v2"')
    gate, file.cut_at = file.hold(at=1), 2
    reply = a.connect().ask("GET", file.url, english).read_head()
    gate.open()
    with pytest.raises(ConnectionError):
        reply.finish()
    file.cut_at = None
    assert a.get(file.url, english).body == b"new"
