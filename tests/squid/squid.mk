# make test-squid   installs Squid, and compares its answers under generated squid.conf files with
#                   those under their translations. SQUID_FILES=500 tries more of them.

SQUID_PACKAGES := python3 python3-pytest python3-pytest-xdist squid apache2-utils
SQUID_FILES ?= 60

.PHONY: test-squid

test-squid:
	@scripts/deps install $(BUILD_PACKAGES) $(SQUID_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) all
	PATH="$$PATH:/usr/sbin" PYTHONPATH=tests/e2e WISECACHE=$(BUILD)/wisecache SANITIZE=$(SANITIZE) \
	    SQUID_FILES=$(SQUID_FILES) $(PYTHON) -m pytest tests/squid -q -p no:cacheprovider \
	    -n $(E2E_WORKERS) --tb=short
