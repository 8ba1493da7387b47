# make test-e2e          drives the binary over sockets. E2E_FLAGS='-k range' chooses tests.
# make test-e2e-long     runs the full-size forms: gibibytes of body, and a minute of load.
# make test-e2e-jitter   finds tests that pass by luck. It holds threads up for as long as JITTER_MS,
#                        first the proxy's and then those of the tests and their tools.

E2E_SHIMS := $(BUILD)/tests/e2e/slow_disk.so $(BUILD)/tests/e2e/clock_step.so
E2E_JITTER := $(BUILD)/tests/e2e/jitter.so
JITTER_MS ?= 30
# The tests mostly wait, so there are more workers than cores.
E2E_WORKERS ?= $(shell echo $$(($(JOBS) < 4 ? 2 * $(JOBS) : 8)))
E2E_PYTEST = PATH="$$PATH:$(CURDIR)/.deps/bin" WISECACHE=$(BUILD)/wisecache SANITIZE=$(SANITIZE) \
    $(PYTHON) -m pytest tests/e2e -q

.PHONY: test-e2e test-e2e-long test-e2e-jitter

test-programs: $(E2E_SHIMS) $(E2E_JITTER)

test-e2e: all $(E2E_SHIMS)
	$(E2E_PYTEST) -n $(E2E_WORKERS) $(if $(filter thread,$(SANITIZE)),-m threaded) $(E2E_FLAGS)

test-e2e-long: all $(E2E_SHIMS)
	E2E_LONG=1 $(E2E_PYTEST) -m sized $(E2E_FLAGS)

test-e2e-jitter: all $(E2E_SHIMS) $(E2E_JITTER)
	for side in E2E_PRELOAD LD_PRELOAD; do \
	    env $$side=$(abspath $(E2E_JITTER)) JITTER_MS=$(JITTER_MS) \
	        $(E2E_PYTEST) -n $$((2 * $(E2E_WORKERS))) $(E2E_FLAGS) || exit; \
	done

# Never sanitized, since they are loaded ahead of a sanitizer's own library.
$(BUILD)/tests/e2e/%.so: tests/e2e/%.c
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) -std=c11 -D_GNU_SOURCE -O2 -g $(WARNINGS) -shared -fPIC -o $@ $< -ldl
