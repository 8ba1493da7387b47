# make test-package   builds the Debian package and a fresh clone, and runs each away from here.

TEST_PACKAGES += git lintian logrotate man-db systemd util-linux

.PHONY: test-package

test-package: deb
	PYTHONPATH=tests/e2e $(PYTHON) -m pytest tests/package -q -p no:cacheprovider -ra --tb=short \
	    $(PACKAGE_FLAGS)
