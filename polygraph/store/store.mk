# make bench-store         CPU per stored record and per hit, healthy and degraded
# make bench-store-scale   index size and time to the first hit, with 1 and 10 million records
#
# Both make their disks in BENCH_STORE_DIR, and delete them afterwards. The larger store takes 14 GB.

BENCH_STORE_DIR ?= $(BUILD)/bench-store
BENCH_STORE_RECORDS ?= 1000000 10000000
BENCH_STORE := $(BUILD)/polygraph/store/store-bench

.PHONY: bench-store bench-store-scale

$(BENCH_STORE): $(call objects,$(call sources,polygraph/store,*.c)) $(STORAGE_ARCHIVES)
	@$(LINK) -o $@ $^ $(STORAGE_LDLIBS)

bench-store: $(BENCH_STORE)
	@taskset -c 0 $< speed $(BENCH_STORE_DIR)

bench-store-scale: $(BENCH_STORE)
	@set -e; for records in $(BENCH_STORE_RECORDS); do $< scale $(BENCH_STORE_DIR) $$records; done
