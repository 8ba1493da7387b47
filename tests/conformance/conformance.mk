# make conformance CACHE_TESTS=dir   scores wisecache with a checkout of http-tests/cache-tests
#   CONFORMANCE_TEST=id              shows every message of one test instead

.PHONY: conformance

conformance: all
	@$(PYTHON) tests/conformance/run.py --binary $(BUILD)/wisecache \
	    $(addprefix --test=,$(CONFORMANCE_TEST)) "$(CACHE_TESTS)"
