/* conf/wisecache.conf and its rule sets, against the URLs that the clients ask for. */
#include <unistd.h>

#include "proxy/config/text.h"
#include "tests/unit/proxy/config/fixture.h"

#define SHA1 "0123456789abcdef0123456789abcdef01234567"
#define SHA256 SHA1 "89abcdef0123456789abcdef"
#define GUID "0123abcd-0123-4567-89ab-0123456789AB"

static const struct config *load_shipped(void)
{
    return config_fixture_load_file(config_fixture_source("conf/wisecache.conf"), NULL);
}

static void assert_kept(const char *url, const char *expected_key)
{
    const char *key;
    struct freshness_rule rule = config_fixture_apply(url, &key).freshness;
    if (rule.mode != LIFETIME_OVERRIDE || rule.lifetime < 30 * 86400 || !rule.immutable)
        fail_msg("%s is not kept for long", url);
    assert_string_equal(key, expected_key);
}

static void it_serves_loopback_from_four_files(void **state)
{
    (void)state;
    load_shipped();
    config_fixture_assert_has(config_fixture_settings(),
                              "[proxy]\nlisten = 127.0.0.1:3128\nintercept = off\n");
    config_fixture_assert_has(config_fixture_settings(),
                              "[storage]\ndisk = var/disk0 256M\ndisk = var/disk1 256M\n"
                              "disk = var/disk2 256M\ndisk = var/disk3 256M\nspare");
}

static void its_examples_work_once_uncommented(void **state)
{
    (void)state;
    struct buf file = {0};
    struct buf edited = {0};
    assert_null(text_read(&file, config_fixture_source("conf/wisecache.conf"), 1));
    for (struct str rest = buf_str(&file), line; text_next_line(&rest, &line);) {
        bool is_example = line.len > 1 && line.ptr[0] == '#' && line.ptr[1] != ' ';
        buf_printf(&edited, "%.*s\n", STR_ARGS(str_skip(line, is_example)));
    }
    assert_int_equal(symlink(config_fixture_source("conf/rules"), "rules"), 0);
    config_fixture_write("blocked-hosts.txt", STR("ads.example\n"));
    config_fixture_write("htpasswd", STR(""));
    config_fixture_write("cluster.secret", STR("a secret"));
    config_fixture_load(buf_terminated(&edited), NULL);
    assert_int_equal(config_fixture_apply("http://ads.example/", NULL).action, RULE_DENY);
    assert_kept("http://mirror.example.com/pub/debian/pool/a.deb", "mirror://debian/pool/a.deb");
    buf_free(&file);
    buf_free(&edited);
}

static void official_mirrors_share_what_never_changes(void **state)
{
    (void)state;
    static const char *const examples[][2] = {
        {"http://example.debian.org/debian/pool/main/g/g%2b%2b_1%7ea.deb",
         "mirror://debian/pool/main/g/g++_1~a.deb"},
        {"http://a.example.debian.org/debian/pool/main/g/g++_1~a.deb",
         "mirror://debian/pool/main/g/g++_1~a.deb"},
        {"http://b.example.debian.org/debian/pool/main/a/a.orig.tar.xz",
         "mirror://debian/pool/main/a/a.orig.tar.xz"},
        {"http://example.debian.org/debian/dists/sid/main/by-hash/SHA256/" SHA256,
         "mirror://debian/dists/sid/main/by-hash/SHA256/" SHA256},
        {"http://example.debian.org/debian-security/pool/a.deb",
         "mirror://debian-security/pool/a.deb"},
        {"http://example.debian.org/pool/a.deb", "mirror://debian-security/pool/a.deb"},
        {"http://a.example.debian.org/debian-security/dists/x/by-hash/SHA256/" SHA256,
         "mirror://debian-security/dists/x/by-hash/SHA256/" SHA256},
        {"http://example.debian.org/dists/x/by-hash/SHA256/" SHA256,
         "mirror://debian-security/dists/x/by-hash/SHA256/" SHA256},
        {"http://archive.ubuntu.com/ubuntu/pool/a.deb", "mirror://ubuntu/pool/a.deb"},
        {"http://de.archive.ubuntu.com/ubuntu/pool/a.deb", "mirror://ubuntu/pool/a.deb"},
        {"http://ports.ubuntu.com/ubuntu-ports/pool/a.deb", "mirror://ubuntu-ports/pool/a.deb"},
        {"http://dl.fedoraproject.org/pub/fedora/linux/updates/40/Packages/a/a.rpm",
         "mirror://fedora/updates/40/Packages/a/a.rpm"},
        {"http://mirrors.edge.kernel.org/fedora/updates/40/Packages/a/a.rpm",
         "mirror://fedora/updates/40/Packages/a/a.rpm"},
        {"http://dl.fedoraproject.org/pub/epel/9/repodata/" SHA256 "-primary.xml.zck",
         "mirror://epel/9/repodata/" SHA256 "-primary.xml.zck"},
        {"http://mirror.stream.centos.org/9-stream/Packages/a.rpm",
         "mirror://centos-stream/9-stream/Packages/a.rpm"},
        {"http://dl.rockylinux.org/pub/rocky/9/Packages/a.rpm", "mirror://rocky/9/Packages/a.rpm"},
        {"http://repo.almalinux.org/almalinux/9/Packages/a.rpm",
         "mirror://almalinux/9/Packages/a.rpm"},
        {"http://geo.mirror.pkgbuild.com/core/a-1:2.pkg.tar.zst",
         "mirror://archlinux/core/a-1:2.pkg.tar.zst"},
        {"http://mirror.rackspace.com/archlinux/core/a.pkg.tar.zst.sig",
         "mirror://archlinux/core/a.pkg.tar.zst.sig"},
        {"http://dl-cdn.alpinelinux.org/alpine/v3.20/main/a.apk",
         "mirror://alpine/v3.20/main/a.apk"},
        {"http://au.download.windowsupdate.com/d/msdownload/update/kb1_" SHA1 ".cab",
         "mirror://windows-update/d/msdownload/update/kb1_" SHA1 ".cab"},
        {"http://2.tlu.dl.delivery.mp.microsoft.com/filestreamingservice/files/" GUID "?P1=1&P4=x",
         "mirror://windows-update/filestreamingservice/files/" GUID},
        {"http://cache2-iad1.steamcontent.com/depot/7/chunk/" SHA1 "?e=1",
         "mirror://steam/depot/7/chunk/" SHA1},
        {"http://steampipe.akamaized.net/depot/7/chunk/" SHA1,
         "mirror://steam/depot/7/chunk/" SHA1},
    };
    load_shipped();
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        assert_kept(examples[i][0], examples[i][1]);
}

static void what_is_named_after_its_contents_is_kept_under_its_own_url(void **state)
{
    (void)state;
    load_shipped();
    for (const char *const *url = STRINGS("http://a.example/dists/x/by-hash/SHA256/" SHA256,
                                          "http://a.example/repodata/" SHA256 "-primary.xml.gz");
         *url; url++)
        assert_kept(*url, *url);
    assert_kept("http://tlu.dl.delivery.mp.microsoft.com/filestreamingservice//files/" GUID "?P1=1",
                "http://tlu.dl.delivery.mp.microsoft.com/filestreamingservice//files/" GUID);
}

static void assert_revalidated(const char *url, const char *expected_key)
{
    const char *key;
    struct freshness_rule rule = config_fixture_apply(url, &key).freshness;
    if (rule.mode != LIFETIME_OVERRIDE || rule.lifetime != 0 || rule.immutable)
        fail_msg("%s is not revalidated each time", url);
    assert_string_equal(key, expected_key);
}

static void indexes_and_signatures_are_revalidated_on_every_host(void **state)
{
    (void)state;
    static const char *const bases[] = {"http://own.example:81", "http://example.debian.org/debian",
                                        "http://dl.fedoraproject.org/pub/fedora/linux/updates",
                                        "http://geo.mirror.pkgbuild.com",
                                        "http://dl-cdn.alpinelinux.org/alpine/v3.20"};
    static const char *const files[] = {"dists/sid/InRelease",
                                        "dists/sid/main/dep11/icons-48x48.tar.gz",
                                        "InRelease",
                                        "./Release",
                                        "Release.gpg",
                                        "Packages",
                                        "pool/Packages.gz",
                                        "Sources.xz",
                                        "Packages.diff/Index",
                                        "Contents-amd64.gz",
                                        "repodata/repomd.xml",
                                        "repodata/repomd.xml.asc",
                                        "repodata/primary.xml.gz",
                                        "core.db",
                                        "core.db.sig",
                                        "core.db.tar.gz.sig",
                                        "core.files",
                                        "APKINDEX.tar.gz"};
    load_shipped();
    struct buf url = {0};
    for (size_t i = 0; i < COUNT_OF(bases) * COUNT_OF(files); i++) {
        buf_clear(&url);
        buf_printf(&url, "%s/%s", bases[i % COUNT_OF(bases)], files[i / COUNT_OF(bases)]);
        assert_revalidated(buf_terminated(&url), url.ptr);
    }
    buf_free(&url);
    assert_revalidated("http://ctldl.windowsupdate.com/static/trustedr/en/authrootstl.cab?1a2b",
                       "http://ctldl.windowsupdate.com/static/trustedr/en/authrootstl.cab");
    assert_revalidated("http://download.windowsupdate.com/static/trustedr/en/" SHA1 ".crt",
                       "http://download.windowsupdate.com/static/trustedr/en/" SHA1 ".crt");
}

static void an_extension_alone_proves_nothing(void **state)
{
    (void)state;
    static const char *const urls[] = {
        "http://own.example/debian/pool/main/a.deb",
        "http://people.debian.org/debian/pool/main/a.deb",
        "http://people.debian.org/pool/main/a.deb",
        "http://example.debian.org/debian-debug/pool/main/a.deb",
        "http://example.debian.org/~user/pool/main/a.deb",
        "http://example.debian.org.own.example/debian/pool/main/a.deb",
        "http://example.debian.org:81/debian/pool/main/a.deb",
        "http://example.debian.org/debian/pool/main/",
        "http://own.example/by-hash/SHA256/latest",
        "http://own.example/updates/Packages/a.rpm",
        "http://dl.fedoraproject.org/pub/fedora/linux/development/rawhide/Packages/a/a.rpm",
        "http://own.example/archlinux/core/a.pkg.tar.zst",
        "http://dl-cdn.alpinelinux.org/alpine/edge/main/a.apk",
        "http://download.windowsupdate.com/microsoftupdate/v6/wsusscan/wsusscn2.cab",
        ("http://own.example/filestreamingservice/files/" GUID "?P1=1"),
        ("http://own.example/depot/7/chunk/" SHA1),
        ("http://steamcontent.com.own.example/depot/7/chunk/" SHA1),
        ("http://other.akamaized.net/depot/7/chunk/" SHA1),
        "http://cache1.steamcontent.com/depot/7/manifest/1/5",
    };
    load_shipped();
    for (size_t i = 0; i < COUNT_OF(urls); i++) {
        const char *key;
        if (config_fixture_apply(urls[i], &key).name)
            fail_msg("a rule matched %s", urls[i]);
        assert_string_equal(key, urls[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_serves_loopback_from_four_files),
        cmocka_unit_test(its_examples_work_once_uncommented),
        cmocka_unit_test(official_mirrors_share_what_never_changes),
        cmocka_unit_test(what_is_named_after_its_contents_is_kept_under_its_own_url),
        cmocka_unit_test(indexes_and_signatures_are_revalidated_on_every_host),
        cmocka_unit_test(an_extension_alone_proves_nothing),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
