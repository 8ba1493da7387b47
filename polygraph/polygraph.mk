# make polygraph   Web Polygraph, which must be installed; installs Squid and Traffic Server
#   POLYGRAPH=FOLDER   EXPERIMENTS=published,slow,bursts,mix,sweep   DURATION=10s   ROUNDS=1
#   SEEK_MS=4   TRANSFER_KB=1024   OUTPUT=FOLDER   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

POLYGRAPH_SHIM := $(BUILD)/polygraph/experiments/spindles.so
POLYGRAPH_RUN = $(PYTHON) -m polygraph.experiments $(MEASURE_OPTIONS) --shim=$(POLYGRAPH_SHIM) \
    $(if $(POLYGRAPH),--polygraph='$(POLYGRAPH)') $(call option,experiments,EXPERIMENTS) \
    $(call option,duration,DURATION) $(call option,seek-ms,SEEK_MS) \
    $(call option,transfer-kb,TRANSFER_KB) $(call option,rounds,ROUNDS)

.PHONY: polygraph

polygraph:
	@scripts/deps install python3
	@$(POLYGRAPH_RUN) --check
	@polygraph/install-peers $(BUILD_PACKAGES) squid trafficserver
	@$(MAKE) -s --no-print-directory -j$(JOBS) all $(POLYGRAPH_SHIM)
	@exec $(POLYGRAPH_RUN)

$(POLYGRAPH_SHIM): polygraph/experiments/spindles.c
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) -std=c11 -D_GNU_SOURCE -O2 -g $(WARNINGS) -shared -fPIC -pthread -o $@ $< -ldl
