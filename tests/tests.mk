# Every tests/unit/**/NAME_test.c is a cmocka program. The other C files under tests/unit/storage
# and tests/unit/proxy support them. The storage tests link without the proxy.

unit_programs = $(patsubst %.c,$(BUILD)/%,$(call sources,tests/unit/$(1),*_test.c))
unit_support = $(call objects,$(filter-out %_test.c,$(call sources,tests/unit/$(1),*.c)))

BASE_TESTS := $(call unit_programs,base)
STORAGE_TESTS := $(call unit_programs,storage)
PROXY_TESTS := $(call unit_programs,proxy)

.PHONY: test test-programs test-unit test-base test-storage test-proxy test-threads test-e2e

test:
	@scripts/deps install $(BUILD_PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) test-programs
	@$(MAKE) --no-print-directory -j$(JOBS) --output-sync test-unit
	@$(MAKE) --no-print-directory test-e2e

test-programs: all $(BASE_TESTS) $(STORAGE_TESTS) $(PROXY_TESTS)

test-unit: test-base test-storage test-proxy
test-base: $(BASE_TESTS:=.run)
test-storage: $(STORAGE_TESTS:=.run)
test-proxy: $(PROXY_TESTS:=.run)

# What ThreadSanitizer runs: the programs that start threads, themselves or through what they test.
THREADED_TESTS := $(patsubst %.c,$(BUILD)/%,$(shell grep -rlE --include='*_test.c' \
    'pthread_create|RIG_THREADED|RIG_FILES|diskq_new|log_start|access_log_open|auth_load|admin_start' tests/unit))
test-threads: all $(THREADED_TESTS:=.run)

%_test.run: %_test
	$<

$(BASE_TESTS): %: %.o $(BUILD)/libbase.a
	@$(LINK) -o $@ $^ -lcmocka $(STORAGE_LDLIBS)

$(STORAGE_TESTS): %: %.o $(call unit_support,storage) $(STORAGE_ARCHIVES)
	@$(LINK) -o $@ $^ -lcmocka $(STORAGE_LDLIBS)

$(PROXY_TESTS): %: %.o $(call unit_support,proxy) $(ARCHIVES)
	@$(LINK) -o $@ $^ -lcmocka $(LDLIBS)
