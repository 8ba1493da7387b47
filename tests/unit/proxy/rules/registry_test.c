#include <stdio.h>

#include "tests/unit/proxy/config/fixture.h"

#define HEX16 "0123456789abcdef"
#define HEX40 HEX16 HEX16 "01234567"
#define HEX64 HEX16 HEX16 HEX16 HEX16
#define BLOB "/blobs/sha256:" HEX64
#define SITE "https://r.example"

static struct ruling apply(const char *registry, const char *path, const char **key)
{
    char text[512];
    snprintf(text, sizeof text, "[rule r]\nhost = r.example\nregistry = %s\n", registry);
    config_fixture_load(text, NULL);
    snprintf(text, sizeof text, SITE "%s", path);
    return config_fixture_apply(text, key);
}

static void each_protocol_tells_files_from_indexes(void **state)
{
    (void)state;
    static const struct {
        const char *registry, *path;
        enum registry_role role;
        enum digest_kind digest;
    } rows[] = {
        {"oci", "/v2/a/b" BLOB, ROLE_FILE, DIGEST_SHA256},
        {"oci", "/v2/a/manifests/sha256%3A" HEX64, ROLE_FILE, DIGEST_SHA256},
        {"oci", "/v2/a/manifests/1.0", ROLE_INDEX, DIGEST_NONE},
        {"oci", "/v2/a/tags/list?n=5", ROLE_INDEX, DIGEST_NONE},
        {"oci", "/v2" BLOB, ROLE_PASS, DIGEST_NONE},
        {"oci", "/v2/a/blobs/uploads/1" BLOB, ROLE_PASS, DIGEST_NONE},
        {"oci", "/v2/a/../b" BLOB, ROLE_PASS, DIGEST_NONE},
        {"oci", "/v2/a%2Fb" BLOB, ROLE_PASS, DIGEST_NONE},
        {"oci", "/v2/a;x" BLOB, ROLE_PASS, DIGEST_NONE},
        {"pypi", "/packages/ab/cd/" HEX40 HEX16 "0123/a-1.whl", ROLE_FILE, DIGEST_BLAKE2B_256},
        {"pypi", "/packages/ab/cd/" HEX40 HEX16 "0123/a-1.whl.metadata", ROLE_FILE, DIGEST_NONE},
        {"pypi", "/team/files/a-1.tar.gz", ROLE_FILE, DIGEST_NONE},
        {"pypi", "/team/simple/a/", ROLE_INDEX, DIGEST_NONE},
        {"pypi", "/help", ROLE_OTHER, DIGEST_NONE},
        {"npm", "/@s/a/-/a-1.0.0.tgz", ROLE_FILE, DIGEST_NONE},
        {"npm", "/@s%2fa", ROLE_INDEX, DIGEST_NONE},
        {"npm", "/named.tgz", ROLE_INDEX, DIGEST_NONE},
        {"npm", "/-/whoami", ROLE_PASS, DIGEST_NONE},
        {"go", "/example.com/a/@v/v1.2.3+incompatible.zip", ROLE_FILE, DIGEST_NONE},
        {"go", "/example.com/a/@v/v1.2.3.info", ROLE_INDEX, DIGEST_NONE},
        {"go", "/example.com/a/@v/main.mod", ROLE_INDEX, DIGEST_NONE},
        {"go", "/example.com/a/@latest", ROLE_INDEX, DIGEST_NONE},
        {"go", "/sumdb/sum.example/tile/8/0/x001/002.p/7", ROLE_FILE, DIGEST_NONE},
        {"go", "/sumdb/sum.example/latest", ROLE_INDEX, DIGEST_NONE},
        {"cargo", "/api/v1/crates/a/1.0.0/download", ROLE_FILE, DIGEST_NONE},
        {"cargo", "/do/wn/download", ROLE_INDEX, DIGEST_NONE},
        {"cargo", "/index/3/a/abc", ROLE_INDEX, DIGEST_NONE},
        {"cargo", "/api/v1/crates/new", ROLE_PASS, DIGEST_NONE},
        {"maven", "/maven2/org/a/1.0/a-1.0-sources.jar.sha1", ROLE_FILE, DIGEST_NONE},
        {"maven", "/distributions/gradle-8.5-bin.zip", ROLE_FILE, DIGEST_NONE},
        {"maven", "/org/a/maven-metadata.xml.sha1", ROLE_INDEX, DIGEST_NONE},
        {"maven", "/org/a/1-SNAPSHOT/a-1-SNAPSHOT.jar", ROLE_INDEX, DIGEST_NONE},
        {"maven", "/org/a/%5BRELEASE%5D/a-%5BRELEASE%5D.jar", ROLE_OTHER, DIGEST_NONE},
        {"rubygems", "/gems/a-1.gem", ROLE_FILE, DIGEST_NONE},
        {"rubygems", "/info/a", ROLE_INDEX, DIGEST_NONE},
        {"rubygems", "/api/v1/api_key", ROLE_PASS, DIGEST_NONE},
        {"conda", "/main/noarch/" HEX64 ".msgpack.zst", ROLE_FILE, DIGEST_SHA256},
        {"conda", "/main/noarch/a-1-0.tar.bz2", ROLE_FILE, DIGEST_NONE},
        {"conda", "/main/noarch/repodata_shards.msgpack.zst", ROLE_INDEX, DIGEST_NONE},
        {"nuget", "/v3-flatcontainer/a/1.0.0/a.1.0.0.nupkg", ROLE_FILE, DIGEST_NONE},
        {"nuget", "/v3-flatcontainer/a/index.json", ROLE_INDEX, DIGEST_NONE},
        {"nix", "/nar/" HEX64 ".nar.zst", ROLE_FILE, DIGEST_NONE},
        {"nix", "/abc.narinfo", ROLE_INDEX, DIGEST_NONE},
        {"huggingface", "/datasets/o/r/resolve/" HEX40 "/a/b", ROLE_FILE, DIGEST_NONE},
        {"huggingface", "/o/r/resolve/main/resolve/" HEX40 "/b", ROLE_INDEX, DIGEST_NONE},
        {"huggingface", "/api/models/o/r/xet-read-token/main", ROLE_PASS, DIGEST_NONE},
        {"github-releases", "/o/r/releases/download/v1/a.zip", ROLE_INDEX, DIGEST_NONE},
        {"github-releases", "/o/r.git/info/refs", ROLE_OTHER, DIGEST_NONE},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct ruling ruling = apply(rows[i].registry, rows[i].path, NULL);
        if (ruling.path.role != rows[i].role || ruling.path.digest.kind != rows[i].digest ||
            (ruling.action == RULE_BYPASS) != (rows[i].role == ROLE_PASS))
            fail_msg("%s has role %d and digest %d", rows[i].path, ruling.path.role,
                     ruling.path.digest.kind);
    }
}

static void keys_hold_no_secret(void **state)
{
    (void)state;
    static const struct {
        const char *registry, *path, *key;
        bool hides_secret;
        enum rule_action action;
    } rows[] = {
        {"oci", "/v2/a/b" BLOB, SITE "/v2" BLOB, false, RULE_CACHE},
        {"oci", "/v2/a" BLOB "?t=1", SITE "/v2" BLOB, true, RULE_CACHE},
        {"conda", "/t/abc/main/a.conda", SITE "/main/a.conda", true, RULE_CACHE},
        {"conda", "/get/t/abc/main/a.conda", SITE "/get/main/a.conda", true, RULE_CACHE},
        {"conda", "/t/abc", SITE "/", true, RULE_CACHE},
        {"conda", "?a", SITE "/?a", false, RULE_CACHE},
        {"cargo", "/3/t/toe", SITE "/3/t/toe", false, RULE_CACHE},
        {"npm", "/a/-/a-1.tgz?arch=1", SITE "/a/-/a-1.tgz?arch=1", false, RULE_CACHE},
        {"npm", "/a/-/a-1.tgz?arch=1&sig=2", SITE "/a/-/a-1.tgz", true, RULE_CACHE},
        {"npm", "/a?token=1", SITE "/a", true, RULE_BYPASS},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *key;
        struct ruling ruling = apply(rows[i].registry, rows[i].path, &key);
        assert_string_equal(key, rows[i].key);
        assert_int_equal(ruling.hides_secret, rows[i].hides_secret);
        assert_int_equal(ruling.action, rows[i].action);
    }
}

/* Both name the SHA-256 of nothing. */
static void digests_are_read_in_hex_and_in_nix_digits(void **state)
{
    (void)state;
    struct digest hex = apply("conda",
                              "/e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
                              ".msgpack.zst",
                              NULL)
                            .path.digest;
    struct digest nix =
        apply("nix", "/nar/0mdqa9w1p6cmli6976v4wi0sw9r4p5prkj7lzfd1877wk11c9c73.nar", NULL)
            .path.digest;
    assert_memory_equal(hex.bytes, "\xe3\xb0\xc4\x42", 4);
    assert_memory_equal(hex.bytes, nix.bytes, DIGEST_SIZE_MAX);
}

static void a_registry_needs_hosts_of_its_own(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"[rule r]\nhost = a\nregistry = docker\n", "expected off, oci, pypi"},
        {"[rule r]\npath = ^/\nregistry = npm\n", "registry needs a host"},
        {"[rule r]\nmirror = a\nregistry = npm\n", "use host in place of mirror"},
        {"[rule r]\nhost = a\nregistry = npm\naction = bypass\n", "registry has no effect"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        config_fixture_assert_has(config_fixture_refuse(rows[i][0], NULL), rows[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_protocol_tells_files_from_indexes),
        cmocka_unit_test(keys_hold_no_secret),
        cmocka_unit_test(digests_are_read_in_hex_and_in_nix_digits),
        cmocka_unit_test(a_registry_needs_hosts_of_its_own),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
