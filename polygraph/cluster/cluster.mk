# make bench-cluster   the cost of a remote hit, single against replicated copies, and a purge's time
#   SECONDS=2   ROUNDS=3   OUTPUT=FOLDER   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

.PHONY: bench-cluster

bench-cluster:
	@scripts/deps install $(BUILD_PACKAGES) python3 wrk etcd
	@$(MAKE) -s --no-print-directory -j$(JOBS) all $(BENCH_ORIGIN)
	@PATH="$$PATH:$(CURDIR)/.deps/bin" exec $(PYTHON) -m polygraph.cluster $(MEASURE_OPTIONS) \
	    --origin=$(BENCH_ORIGIN) $(call option,seconds,SECONDS) $(call option,rounds,ROUNDS)
