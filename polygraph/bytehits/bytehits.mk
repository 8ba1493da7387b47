# make bench-bytes   the byte hit ratio beside Traffic Server, Squid, LRU and S3-FIFO
#   WORKLOADS=zipf,scan,shift,real   TRACE=FILE   PROXIES=wisecache,ats,squid,squid-lfuda|none
#   SEED=1   RATE=MB   EXPORT=FOLDER   OUTPUT=FOLDER   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

.PHONY: bench-bytes

bench-bytes:
	@polygraph/install-peers $(BUILD_PACKAGES) python3 squid trafficserver
	@$(MAKE) -s --no-print-directory -j$(JOBS) all $(BENCH_ORIGIN)
	@exec $(PYTHON) -m polygraph.bytehits $(MEASURE_OPTIONS) --origin=$(BENCH_ORIGIN) \
	    $(call option,workloads,WORKLOADS) $(call option,trace,TRACE) \
	    $(call option,proxies,PROXIES) $(call option,seed,SEED) $(call option,rate,RATE) \
	    $(call option,export,EXPORT)
