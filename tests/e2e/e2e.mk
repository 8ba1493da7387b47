# make test-e2e        drives the binary over sockets. E2E_FLAGS='-k range' chooses tests.
# make test-e2e-long   runs the full-size forms: gibibytes of body, and a minute of load.

E2E_SHIM := $(BUILD)/tests/e2e/slow_disk.so
# The tests mostly wait, so there are more workers than cores.
E2E_WORKERS ?= $(shell echo $$(($(JOBS) < 4 ? 2 * $(JOBS) : 8)))
E2E_PYTEST = PATH="$$PATH:$(CURDIR)/.deps/bin" WISECACHE=$(BUILD)/wisecache SANITIZE=$(SANITIZE) \
    $(PYTHON) -m pytest tests/e2e -q

.PHONY: test-e2e test-e2e-long

test-programs: $(E2E_SHIM)

test-e2e: all $(E2E_SHIM)
	$(E2E_PYTEST) -n $(E2E_WORKERS) $(if $(filter thread,$(SANITIZE)),-m threaded) $(E2E_FLAGS)

test-e2e-long: all $(E2E_SHIM)
	E2E_LONG=1 $(E2E_PYTEST) -m sized $(E2E_FLAGS)

# Never sanitized, since it is loaded ahead of a sanitizer's own library.
$(E2E_SHIM): tests/e2e/slow_disk.c
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) -std=c11 -D_GNU_SOURCE -O2 -g $(WARNINGS) -shared -fPIC -o $@ $< -ldl
