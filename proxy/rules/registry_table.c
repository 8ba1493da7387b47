/* Private servers put a repository below a prefix of their own, so few patterns start with ^. */
#include "proxy/rules/registry_table.h"

#include <assert.h>

const char *const registry_names[REGISTRY_COUNT + 1] = {
    [REGISTRY_NONE] = "off",
    [REGISTRY_OCI] = "oci",
    [REGISTRY_PYPI] = "pypi",
    [REGISTRY_NPM] = "npm",
    [REGISTRY_GO] = "go",
    [REGISTRY_CARGO] = "cargo",
    [REGISTRY_MAVEN] = "maven",
    [REGISTRY_RUBYGEMS] = "rubygems",
    [REGISTRY_CONDA] = "conda",
    [REGISTRY_NUGET] = "nuget",
    [REGISTRY_NIX] = "nix",
    [REGISTRY_HUGGINGFACE] = "huggingface",
    [REGISTRY_GITHUB_RELEASES] = "github-releases",
};

#define HEX(count) "[0-9a-f]{" #count "}"

/* No part of the name may be a word of the API, or a server might route the path otherwise. */
#define OCI_REPOSITORY "^/v2(?:/(?!(?:blobs|manifests|referrers|tags)/)[a-z0-9][a-z0-9._-]*)+"

#define PYTHON_FILE "\\.(?:whl|egg|zip|tgz|tar\\.gz|tar\\.bz2)"

#define ROW(registry, role, ...)                                                                   \
    {                                                                                              \
        REGISTRY_##registry, ROLE_##role, .pattern = __VA_ARGS__                                   \
    }

/* clang-format off */
const struct registry_row registry_rows[] = {
    ROW(OCI, FILE, OCI_REPOSITORY "/blobs/sha256:(" HEX(64) ")$", TRAIT_SHARED, DIGEST_SHA256),
    ROW(OCI, FILE, OCI_REPOSITORY "/blobs/sha512:(" HEX(128) ")$", TRAIT_SHARED, DIGEST_SHA512),
    ROW(OCI, FILE, OCI_REPOSITORY "/manifests/sha256:(" HEX(64) ")$", 0, DIGEST_SHA256),
    ROW(OCI, FILE, OCI_REPOSITORY "/manifests/sha512:(" HEX(128) ")$", 0, DIGEST_SHA512),
    ROW(OCI, INDEX, OCI_REPOSITORY "/manifests/[^/]+$", TRAIT_FOLLOWS | TRAIT_NEGOTIATED),
    ROW(OCI, INDEX, OCI_REPOSITORY "/(?:tags/list|referrers/[^/]+)$"),
    ROW(OCI, PASS, "^/"),

    ROW(PYPI, FILE, "/packages/(" HEX(2) "/" HEX(2) "/" HEX(60) ")/[^/]+" PYTHON_FILE "$", 0,
        DIGEST_BLAKE2B_256),
    ROW(PYPI, FILE, PYTHON_FILE "(?:\\.metadata)?$"),
    ROW(PYPI, INDEX, "/\\+?simple(?:/|$)|/pypi/.+/json/?$", TRAIT_NEGOTIATED),

    ROW(NPM, FILE, "/-/.+\\.tgz$"),
    ROW(NPM, PASS, "/-/"),
    ROW(NPM, INDEX, "^/", TRAIT_NEGOTIATED),

    ROW(GO, FILE, "/@v/v\\d+\\.\\d+\\.\\d+[^/]*\\.(?:mod|zip)$"),
    ROW(GO, INDEX, "/@v/|/@latest$|^/lookup/|/sumdb/[^/]+/lookup/|/(?:latest|supported)$"),
    ROW(GO, FILE, "/tile/\\d+/(?:data|\\d+)(?:/x?\\d{3})+(?:\\.p/\\d+)?$"),

    ROW(CARGO, FILE, "/[^/]+/\\d+\\.\\d[^/]*/download$|\\.crate$"),
    ROW(CARGO, PASS, "/api/v1/"),
    ROW(CARGO, INDEX, "/config\\.json$|/(?:1|2|3/[^/]|[^/]{2}/[^/]{2})/[^/]+$"),

    ROW(MAVEN, INDEX, "/maven-metadata[^/]*$|-SNAPSHOT"),
    ROW(MAVEN, FILE, "/([^/]+)/([^/[]+)/\\1-\\2[^/]+$"),
    ROW(MAVEN, FILE, "/distributions/gradle-\\d[^/]*\\.zip(?:\\.sha256)?$"),

    ROW(RUBYGEMS, FILE, "/gems/[^/]+\\.gem$|/quick/[^/]+/[^/]+\\.gemspec\\.rz$"),
    ROW(RUBYGEMS, INDEX, "/(?:versions|names|info/[^/]+|[a-z_]*specs\\.4\\.8(?:\\.gz)?)$"),
    ROW(RUBYGEMS, PASS, "/api/v\\d/"),

    ROW(CONDA, FILE, "/(" HEX(64) ")\\.msgpack\\.zst$", 0, DIGEST_SHA256),
    ROW(CONDA, FILE, "\\.(?:conda|tar\\.bz2)$"),
    ROW(CONDA, INDEX, "/(?:(?:current_)?repodata|channeldata|notices)[^/]*$"),

    ROW(NUGET, FILE, "/\\d[^/]*/[^/]+\\.(?:s?nupkg|nuspec)$", TRAIT_REISSUED),
    ROW(NUGET, INDEX, "\\.json$"),

    ROW(NIX, FILE, "/nar/([01][0-9a-df-np-sv-z]{51})\\.nar(?:\\.\\w+)?$", TRAIT_NIX_DIGITS,
        DIGEST_SHA256),
    ROW(NIX, FILE, "/nar/[^/]+\\.nar(?:\\.\\w+)?$"),
    ROW(NIX, INDEX, "\\.narinfo$|/nix-cache-info$"),

    ROW(HUGGINGFACE, FILE, "^(?:(?!/resolve/).)*/resolve/" HEX(40) "/"),
    ROW(HUGGINGFACE, FILE, "^/api/resolve-cache(?:/[^/]+){2,3}/" HEX(40) "/"),
    ROW(HUGGINGFACE, INDEX, "/resolve/", TRAIT_FOLLOWS),
    ROW(HUGGINGFACE, PASS, "/xet-(?:read|write)-token/|^/api/whoami|^/oauth/"),
    ROW(HUGGINGFACE, INDEX, "^/api/"),

    /* A release's files can be replaced under the same tag. */
    ROW(GITHUB_RELEASES, INDEX, "/releases/(?:latest/)?download/", TRAIT_FOLLOWS),
    ROW(GITHUB_RELEASES, PASS, "^/(?:login|session)(?:/|$)"),
};
/* clang-format on */

const size_t registry_row_count = COUNT_OF(registry_rows);

static_assert(COUNT_OF(registry_rows) <= REGISTRY_ROWS_MAX, "each row has a compiled pattern");
