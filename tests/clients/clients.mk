# make test-clients   installs real package managers and other clients, and has them download from
#                     local origins through the proxy. CLIENTS_FLAGS='-k dnf' chooses tests.

CLIENT_PACKAGES := python3 python3-pytest python3-jwt python3-cryptography iproute2 util-linux \
    openssl curl wget aria2 pacman-package-manager dnf rpm createrepo-c python3-pip nodejs npm \
    golang-go cargo maven ruby-bundler nix-bin git chromium libnss3-tools skopeo containerd \
    docker-registry

.PHONY: test-clients

test-clients:
	@scripts/deps install $(BUILD_PACKAGES) $(CLIENT_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) all $(E2E_SHIMS)
	PYTHONPATH=tests/e2e WISECACHE=$(BUILD)/wisecache SANITIZE=$(SANITIZE) $(PYTHON) -m pytest \
	    tests/clients -q -p no:cacheprovider -ra --tb=short $(CLIENTS_FLAGS)
