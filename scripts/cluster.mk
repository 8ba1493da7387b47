# make cluster-demo   runs etcd and three nodes on loopback, until Ctrl-C
#   DEMO_PORT=N       the first node's proxy, admin and cluster ports are N, N+1 and N+2 (3128);
#                     those of the others are 10 and 20 higher
#   DEMO_PORTS='...'  all nine of them instead, node by node
#   DEMO_ETCD_PORT=N, DEMO_ETCD_PEER_PORT=N    (N+30 and N+31, clear of an etcd of the system's)
#   DEMO_DIR=PATH     where their files are kept (var/cluster)

# The tests of the cluster start an etcd of their own.
TEST_PACKAGES += etcd

.PHONY: cluster-demo

cluster-demo:
	@scripts/deps install $(BUILD_PACKAGES) curl etcd
	@$(MAKE) --no-print-directory -j$(JOBS) all
	@exec scripts/cluster-demo $(BUILD)/wisecache
