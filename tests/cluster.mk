# make cluster-simulation   the cluster's simulation, with every scenario at 8, 16 and 100 nodes
#   CLUSTER_RUNS=N          seeds for each scenario, size and copy mode
#   CLUSTER_SEED=N          the first of them; a violation names the seed that repeats it
#   CLUSTER_NODES=N         only this size
#
# Its stand-ins take the place of some of the library's files, so it shares no support files with
# the other programs. `make test-proxy` runs a short form of it.

CLUSTER_RUNS ?= 1
CLUSTER_SEED ?= 0
CLUSTER_NODES ?= 0
CLUSTER_SIMULATION := $(BUILD)/tests/unit/cluster/staleness_test

.PHONY: cluster-simulation

cluster-simulation: $(CLUSTER_SIMULATION)
	CLUSTER_RUNS=$(CLUSTER_RUNS) CLUSTER_SEED=$(CLUSTER_SEED) CLUSTER_NODES=$(CLUSTER_NODES) $<

test-programs: $(CLUSTER_SIMULATION)
test-proxy: $(CLUSTER_SIMULATION).run

$(CLUSTER_SIMULATION): $(call objects,$(call sources,tests/unit/cluster,*.c)) \
    $(ARCHIVES)
	@$(LINK) -Wl,--wrap=catalog_purge -o $@ $^ -lcmocka $(LDLIBS)
