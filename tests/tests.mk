# Every tests/unit/**/NAME_test.c is a cmocka program. The other C files under tests/unit/storage
# and tests/unit/proxy support them. The storage tests link without the proxy.

unit_programs = $(patsubst %.c,$(BUILD)/%,$(call sources,tests/unit/$(1),*_test.c))
unit_support = $(call objects,$(filter-out %_test.c,$(call sources,tests/unit/$(1),*.c)))

STORAGE_TESTS := $(call unit_programs,storage)
PROXY_TESTS := $(call unit_programs,proxy)

.PHONY: test test-programs test-unit test-storage test-proxy test-e2e

test:
	@scripts/deps install $(BUILD_PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) test-programs
	@$(MAKE) --no-print-directory test-unit test-e2e

test-programs: all $(STORAGE_TESTS) $(PROXY_TESTS)

test-unit: test-storage test-proxy
test-storage: $(STORAGE_TESTS)
test-proxy: $(PROXY_TESTS)
test-storage test-proxy:
	@set -e; for program in $^; do echo "$$program"; $$program; done

$(STORAGE_TESTS): %: %.o $(call unit_support,storage) $(BUILD)/libstorage.a
	@$(LINK) -o $@ $^ -lcmocka $(STORAGE_LDLIBS)

$(PROXY_TESTS): %: %.o $(call unit_support,proxy) $(BUILD)/libproxy.a $(BUILD)/libstorage.a
	@$(LINK) -o $@ $^ -lcmocka $(LDLIBS)
