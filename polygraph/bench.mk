# make bench   the cost of a request beside nginx, Traffic Server and Squid; installs them and wrk
#   WORKLOADS=main|extra|tls|all|NAME,...   PROXIES=wisecache,nginx,ats,squid   SECONDS=3   ROUNDS=3
#   SQUID_OPENSSL=PROGRAM   OUTPUT=FOLDER   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

BENCH_PACKAGES := python3 openssl wrk squid trafficserver nginx-light
BENCH_ORIGIN := $(BUILD)/polygraph/bench/origin
BENCH_TLS_LOAD := $(BUILD)/polygraph/bench/tls_load

# Only from make's command line, since the environment may use such names for other things.
option = $(if $(filter command line,$(origin $(2))),--$(1)='$($(2))')
MEASURE_OPTIONS = --wisecache=$(BUILD)/wisecache $(call option,output,OUTPUT) \
    $(call option,scratch,SCRATCH) $(if $(call option,set,SET),$(addprefix --set=,$(SET)))

.PHONY: bench

bench:
	@polygraph/install-peers $(BUILD_PACKAGES) $(BENCH_PACKAGES)
	@$(MAKE) -s --no-print-directory -j$(JOBS) all $(BENCH_ORIGIN) $(BENCH_TLS_LOAD)
	@exec $(PYTHON) -m polygraph.bench $(MEASURE_OPTIONS) --origin=$(BENCH_ORIGIN) \
	    --tls-load=$(BENCH_TLS_LOAD) $(call option,squid-openssl,SQUID_OPENSSL) \
	    $(call option,workloads,WORKLOADS) $(call option,proxies,PROXIES) \
	    $(call option,seconds,SECONDS) $(call option,rounds,ROUNDS)

$(BENCH_ORIGIN): $(BENCH_ORIGIN).o
	@$(LINK) -o $@ $^

$(BENCH_TLS_LOAD): $(BENCH_TLS_LOAD).o
	@$(LINK) -o $@ $^ $(shell pkg-config --libs openssl)
