# make install, make uninstall and make deb. The folders below can be set on the command line.

PREFIX ?= /usr/local
# The program looks for its settings here by itself: see config_installed_path.
SYSCONFDIR := $(patsubst %/usr,%,$(PREFIX))/etc
LOCALSTATEDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/var
UNITDIR ?= $(PREFIX)/lib/systemd/system

DEB_PACKAGES := build-essential debhelper node-llhttp
VERSION := $(shell sed -n 's/.*WISECACHE_VERSION "\(.*\)"/\1/p' base/version.h)

CONFIG_FILE := $(SYSCONFDIR)/wisecache/wisecache.conf
LOGROTATE_FILE := $(SYSCONFDIR)/logrotate.d/wisecache
SHARE := $(PREFIX)/share

# $(call fill_in,TEMPLATE,DESTINATION)
fill_in = mkdir -p "$(DESTDIR)$(dir $(2))" && sed -e 's|@PREFIX@|$(PREFIX)|g' \
    -e 's|@SYSCONFDIR@|$(SYSCONFDIR)|g' -e 's|@LOCALSTATEDIR@|$(LOCALSTATEDIR)|g' \
    -e 's|@VERSION@|$(VERSION)|g' $(1) >"$(DESTDIR)$(2)" && chmod 644 "$(DESTDIR)$(2)"
# The same for a file that the administrator edits.
fill_in_once = test -e "$(DESTDIR)$(2)" || { $(call fill_in,$(1),$(2)); }

.PHONY: installable install uninstall deb

installable: all $(BUILD)/packaging/wisecache.conf.5

$(BUILD)/packaging/manual: LINK_SCOPE = $(WHOLE_PROGRAM)
$(BUILD)/packaging/manual: $(BUILD)/packaging/manual.o $(ARCHIVES)
	@$(LINK) -o $@ $^ $(LDLIBS)

$(BUILD)/packaging/wisecache.conf.5: packaging/wisecache.conf.5.in $(BUILD)/packaging/manual
	@$(BUILD)/packaging/manual >$@.keys
	@sed -e '/^@KEYS@$$/{r $@.keys' -e 'd}' $< >$@

install: installable
	install -D $(BUILD)/wisecache "$(DESTDIR)$(PREFIX)/bin/wisecache"
	install -D -m 644 -t "$(DESTDIR)$(SHARE)/wisecache/rules" conf/rules/*.conf
	install -D -m 644 -t "$(DESTDIR)$(SHARE)/doc/wisecache" README.md CONTRIBUTING.md conf/*.yml
	install -D -m 644 -t "$(DESTDIR)$(SHARE)/doc/wisecache/docs" $(wildcard docs/*.*)
	install -D -m 644 -t "$(DESTDIR)$(SHARE)/doc/wisecache/docs/internals" docs/internals/*
	install -D -m 644 -t "$(DESTDIR)$(SHARE)/doc/wisecache/docs/plots" docs/plots/*
	install -D -m 644 packaging/completion.bash \
	    "$(DESTDIR)$(SHARE)/bash-completion/completions/wisecache"
	install -D -m 644 packaging/sysusers.conf "$(DESTDIR)$(PREFIX)/lib/sysusers.d/wisecache.conf"
	@$(call fill_in,packaging/wisecache.8.in,$(SHARE)/man/man8/wisecache.8)
	@$(call fill_in,$(BUILD)/packaging/wisecache.conf.5,$(SHARE)/man/man5/wisecache.conf.5)
	@$(call fill_in,packaging/wisecache.service.in,$(UNITDIR)/wisecache.service)
	@$(call fill_in_once,packaging/wisecache.conf.in,$(CONFIG_FILE))
	@$(call fill_in_once,packaging/logrotate.in,$(LOGROTATE_FILE))
	mkdir -p "$(DESTDIR)$(SYSCONFDIR)/wisecache/conf.d" \
	    "$(DESTDIR)$(LOCALSTATEDIR)/cache/wisecache" "$(DESTDIR)$(LOCALSTATEDIR)/log/wisecache"

# The settings, the cache and the logs stay.
uninstall:
	rm -rf $(foreach path,$(PREFIX)/bin/wisecache $(PREFIX)/lib/sysusers.d/wisecache.conf \
	    $(UNITDIR)/wisecache.service $(addprefix $(SHARE)/,wisecache doc/wisecache \
	    bash-completion/completions/wisecache man/man8/wisecache.8 man/man5/wisecache.conf.5), \
	    "$(DESTDIR)$(path)")

# From a copy, because dpkg-buildpackage cleans its tree and writes beside it.
deb:
	@scripts/deps install $(BUILD_PACKAGES) $(DEB_PACKAGES)
	rm -rf build/deb && mkdir -p build/deb/source
	cp -R Makefile *.md base conf debian docs packaging proxy scripts storage build/deb/source
	cd build/deb/source && env -u MAKEFLAGS -u MAKELEVEL -u SANITIZE dpkg-buildpackage --build=binary --no-sign
	rm -rf build/deb/source
	@ls build/deb/wisecache_*.deb
