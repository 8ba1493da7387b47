# make soak   HTTP and TLS for a long time, with reloads, a restart and a lost member; installs nginx
#   DURATION=30m   OUTPUT=FOLDER   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

.PHONY: soak

soak:
	@polygraph/install-peers $(BUILD_PACKAGES) python3 openssl nginx-light
	@$(MAKE) -s --no-print-directory -j$(JOBS) all $(BENCH_ORIGIN)
	@exec $(PYTHON) -m polygraph.soak $(MEASURE_OPTIONS) --origin=$(BENCH_ORIGIN) \
	    $(call option,duration,DURATION)
