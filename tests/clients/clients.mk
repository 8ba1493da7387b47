# make test-clients   installs wget, aria2c, pacman and dnf, and has them download from two mock
#                     mirrors through the proxy. CLIENTS_FLAGS='-k dnf' chooses tests.

CLIENT_PACKAGES := python3 python3-pytest curl wget aria2 pacman-package-manager dnf rpm \
    createrepo-c

.PHONY: test-clients

test-clients:
	@scripts/deps install $(BUILD_PACKAGES) $(CLIENT_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) all $(E2E_SHIM)
	PYTHONPATH=tests/e2e WISECACHE=$(BUILD)/wisecache SANITIZE=$(SANITIZE) $(PYTHON) -m pytest \
	    tests/clients -q -p no:cacheprovider -ra --tb=short $(CLIENTS_FLAGS)
