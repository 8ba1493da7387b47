# make fuzz                    runs every tests/fuzz/NAME_fuzz.c under libFuzzer, ASan and UBSan
#   FUZZ_SECONDS=600           for each target; 0 only replays its seeds and corpus
#   FUZZ_TARGETS='range ...'   chooses targets; with -jN, that many run at once
#
# Seeds are in tests/fuzz/seeds/NAME/, and words to try in tests/fuzz/NAME.dict. The corpus, the log
# and any input that fails are kept in build/fuzz/runs/NAME/. To repeat a failure, give that input
# to build/fuzz/tests/fuzz/NAME_fuzz.

FUZZ_SECONDS ?= 60
FUZZ_CC ?= clang
FUZZ_NAMES := $(patsubst tests/fuzz/%_fuzz.c,%,$(wildcard tests/fuzz/*_fuzz.c))
FUZZ_TARGETS ?= $(FUZZ_NAMES)
FUZZ_FLAGS = -timeout=20 $(if $(filter 0,$(FUZZ_SECONDS)),-runs=0,-max_total_time=$(FUZZ_SECONDS))
FUZZ_UNKNOWN = $(filter-out $(FUZZ_NAMES),$(FUZZ_TARGETS))

SANITIZE_fuzz := $(SANITIZE_address) -fsanitize=fuzzer-no-link

.PHONY: fuzz

fuzz:
	$(if $(FUZZ_UNKNOWN),$(error No fuzz target $(FUZZ_UNKNOWN). There are: $(FUZZ_NAMES)))
	@scripts/deps check clang libclang-rt-dev libcmocka-dev
	@$(MAKE) --no-print-directory SANITIZE=fuzz CC=$(FUZZ_CC) $(addprefix fuzz-,$(FUZZ_TARGETS))

ifeq ($(SANITIZE),fuzz)
FUZZ_PROGRAMS := $(patsubst %,$(BUILD)/tests/fuzz/%_fuzz,$(FUZZ_NAMES))
FUZZ_STORE_PROGRAMS := $(filter $(BUILD)/tests/fuzz/store_%,$(FUZZ_PROGRAMS))
FUZZ_RUNS := $(addprefix fuzz-,$(FUZZ_NAMES))

$(filter-out $(FUZZ_STORE_PROGRAMS),$(FUZZ_PROGRAMS)): %: %.o $(ARCHIVES)
	@$(LINK) -fsanitize=fuzzer -o $@ $^ $(LDLIBS)

# This file is read before tests.mk, so unit_support is not there yet.
FUZZ_STORE_SUPPORT := $(call objects,$(filter-out %_test.c,$(call sources,tests/unit/storage,*.c)))
$(FUZZ_STORE_PROGRAMS): %: %.o $(FUZZ_STORE_SUPPORT) $(STORAGE_ARCHIVES)
	@$(LINK) -fsanitize=fuzzer -o $@ $^ -lcmocka $(STORAGE_LDLIBS)

.PHONY: $(FUZZ_RUNS)
$(FUZZ_RUNS): fuzz-%: $(BUILD)/tests/fuzz/%_fuzz
	@mkdir -p $(BUILD)/runs/$*/corpus
	@echo "Fuzzing $* for $(FUZZ_SECONDS) seconds"
	@$< $(FUZZ_FLAGS) $(addprefix -dict=,$(wildcard tests/fuzz/$*.dict)) \
	    -artifact_prefix=$(BUILD)/runs/$*/ $(BUILD)/runs/$*/corpus \
	    $(wildcard tests/fuzz/seeds/$*) >$(BUILD)/runs/$*/log 2>&1 || \
	    { tail -n 60 $(BUILD)/runs/$*/log; exit 1; }
	@echo "$*: $$(grep '^Done' $(BUILD)/runs/$*/log), nothing found"
endif
