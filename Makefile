# make            build build/wisecache
# make run        install what is missing, build, and serve on 127.0.0.1:3128
# make cluster-demo   likewise, but three nodes and their etcd: see scripts/cluster.mk
# make test       install what is missing, build, and run the unit and end-to-end tests
# make install    install under PREFIX (/usr/local) and DESTDIR
# make deb        build the Debian package, in build/deb/
# make deps       install everything that the build, the tests and the checks use
#
# SANITIZE=address or SANITIZE=thread builds in a folder of its own. WERROR=1 makes warnings errors.

BUILD_PACKAGES := gcc libc6-dev pkg-config libuv1-dev libcurl4-openssl-dev libc-ares-dev \
    libisal-dev libpcre2-dev libjansson-dev libsodium-dev libcrypt-dev libsystemd-dev \
    libnbd-dev libidn2-dev libssl-dev zlib1g-dev libjemalloc-dev ca-certificates
TEST_PACKAGES := libcmocka-dev python3 python3-pytest python3-pytest-xdist curl openssl wrk \
    iproute2 util-linux apache2-utils nbdkit
CHECK_PACKAGES := git clang clang-format clang-tidy libclang-rt-dev flake8 mypy shellcheck \
    nodejs npm

BUILD := build$(if $(SANITIZE),/$(SANITIZE))
PYTHON ?= /usr/bin/python3
JOBS := $(shell nproc)

STORAGE_LIBRARIES := libisal libsodium libnbd
LIBRARIES := $(STORAGE_LIBRARIES) libuv libcurl openssl libcares libpcre2-8 jansson libcrypt \
    libidn2 libsystemd zlib

# A sanitizer brings its own malloc.
LIBRARIES += $(if $(SANITIZE),,jemalloc)

ifeq ($(shell pkg-config --exists libllhttp 2>/dev/null && echo yes),yes)
LIBRARIES += libllhttp
else
# The default build of llhttp 8 lets requests be smuggled.
LLHTTP_FLAGS := -isystem .deps/llhttp -DLLHTTP_STRICT_MODE=1
LLHTTP_OBJECTS := $(addprefix $(BUILD)/llhttp/,llhttp.o api.o http.o)
endif

# A sanitizer's reports need line numbers only, and those compile faster. Without PIE, each start
# is spared the relocation of megabytes of their tables.
SANITIZE_address := -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all \
    -fno-omit-frame-pointer -fno-pie
SANITIZE_thread := -O1 -g1 -fsanitize=thread
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla \
    $(if $(WERROR),-Werror)

# gcc optimises the server as a whole. The objects hold plain code too, with which the many test
# programs link faster.
ifeq ($(SANITIZE)$(findstring clang,$(shell $(CC) --version 2>/dev/null)),)
PLAIN_CODE_TOO := -ffat-lto-objects
WHOLE_PROGRAM := -flto=auto $(PLAIN_CODE_TOO) -fno-plt
endif

CFLAGS ?= -O2 -g -fstack-protector-strong $(if $(SANITIZE),,-D_FORTIFY_SOURCE=2)
SOURCE_FLAGS := -std=c11 -D_GNU_SOURCE -I. $(LLHTTP_FLAGS) \
    $(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null)
COMPILE = $(CC) $(SOURCE_FLAGS) $(CPPFLAGS) $(CFLAGS) $(SANITIZE_$(SANITIZE)) -pthread \
    $(WHOLE_PROGRAM) $(if $(SANITIZE),-DSANITIZED)
LINK = $(CC) $(CFLAGS) $(SANITIZE_$(SANITIZE):-fno-pie=-no-pie) -pthread $(LINK_SCOPE) $(LDFLAGS)
LINK_SCOPE = -fno-lto
STORAGE_LDLIBS = $(shell pkg-config --libs $(STORAGE_LIBRARIES)) -lm
LDLIBS = $(shell pkg-config --libs $(LIBRARIES)) -lm

sources = $(sort $(shell find $(1) -name '$(2)' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/%.o,$(1))

BASE_SOURCES := $(call sources,base,*.c)
STORAGE_SOURCES := $(call sources,storage,*.c)
PROXY_SOURCES := $(filter-out proxy/server/main.c,$(call sources,proxy,*.c))
STORAGE_ARCHIVES := $(BUILD)/libstorage.a $(BUILD)/libbase.a
ARCHIVES := $(BUILD)/libproxy.a $(STORAGE_ARCHIVES)

.PHONY: all run deps packages-present clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/wisecache

run:
	@scripts/deps install $(BUILD_PACKAGES)
	@$(MAKE) --no-print-directory -j$(JOBS) all
	exec $(BUILD)/wisecache -c conf/wisecache.conf

deps:
	@scripts/deps install $(BUILD_PACKAGES) $(TEST_PACKAGES) $(CHECK_PACKAGES) $(DEB_PACKAGES) \
	    $(PACKAGE_TEST_PACKAGES) $(CLIENT_PACKAGES) $(SQUID_PACKAGES)

packages-present:
	@scripts/deps check $(BUILD_PACKAGES)

clean:
	rm -rf build

$(BUILD)/wisecache: LINK_SCOPE = $(WHOLE_PROGRAM)
$(BUILD)/wisecache: $(BUILD)/proxy/server/main.o $(ARCHIVES)
	$(LINK) -o $@ $^ $(LDLIBS)

$(BUILD)/libbase.a: $(call objects,$(BASE_SOURCES))
$(BUILD)/libstorage.a: $(call objects,$(STORAGE_SOURCES))
$(BUILD)/libproxy.a: $(call objects,$(PROXY_SOURCES)) $(LLHTTP_OBJECTS)
$(BUILD)/%.a:
	@rm -f $@
	@$(AR) rcs $@ $^

$(BUILD)/%.o: %.c | packages-present
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(COMPILE) $(WARNINGS) -MMD -MP -c -o $@ $<

.deps/llhttp/%.c: | packages-present ;
$(BUILD)/llhttp/%.o: .deps/llhttp/%.c
	@mkdir -p $(@D)
	@$(COMPILE) -c -o $@ $<

include packaging/packaging.mk scripts/cluster.mk $(call sources,tests polygraph,*.mk)
-include $(call sources,$(addprefix $(BUILD)/,base proxy storage tests polygraph packaging),*.d)
