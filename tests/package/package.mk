# make test-package   builds the Debian package and a fresh clone, and runs each away from here.
#                     As root, it also installs the package under a systemd in namespaces.

PACKAGE_TEST_PACKAGES := python3 python3-pytest curl git lintian logrotate man-db systemd util-linux

.PHONY: test-package

test-package: deb
	@scripts/deps install $(PACKAGE_TEST_PACKAGES)
	PYTHONPATH=tests/e2e $(PYTHON) -m pytest tests/package -q -p no:cacheprovider -ra --tb=short \
	    $(PACKAGE_FLAGS)
