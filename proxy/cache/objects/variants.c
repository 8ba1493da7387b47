#include "proxy/cache/objects/variants.h"

#include <assert.h>
#include <endian.h>
#include <sodium.h>

#include "proxy/http/vary.h"

/* The entry's text is the names, a line feed, and the digests from the oldest to the newest. */

static_assert(VARIANT_DIGEST_SIZE == crypto_shorthash_siphashx24_BYTES, "a digest is one hash");

struct str variants_names(const struct entry *variants)
{
    struct str text = variants->text;
    return str_cut(&text, '\n');
}

static struct str digests_of(const struct entry *variants)
{
    return str_skip(variants->text, variants_names(variants).len + 1);
}

static struct str digest_in(struct key variant)
{
    return str_skip(variant.text, variant.text.len - VARIANT_DIGEST_SIZE);
}

size_t variants_count(const struct entry *variants)
{
    return digests_of(variants).len / VARIANT_DIGEST_SIZE;
}

struct key variants_key_at(const struct entry *variants, size_t index, struct key_space *space)
{
    return key_of_variant(space, variants->facts.version,
                          digests_of(variants).ptr + index * VARIANT_DIGEST_SIZE);
}

bool variants_key_for(const struct entry *variants, const struct fields *request,
                      struct key_space *space, struct key *key)
{
    struct buf selector = {0};
    vary_write_selector(&selector, variants_names(variants), request);
    /* Clients never learn the version, so they can't make two selectors collide. */
    uint64_t secret[2] = {htole64(variants->facts.version), 0};
    unsigned char digest[VARIANT_DIGEST_SIZE];
    crypto_shorthash_siphashx24(digest, (const unsigned char *)buf_str(&selector).ptr, selector.len,
                                (const unsigned char *)secret);
    *key = key_of_variant(space, variants->facts.version, (const char *)digest);
    bool is_whole = !selector.failed;
    buf_free(&selector);
    return is_whole;
}

bool variants_list(const struct entry *variants, struct key variant)
{
    for (struct str rest = digests_of(variants); rest.len > 0;
         rest = str_skip(rest, VARIANT_DIGEST_SIZE)) {
        if (str_starts_with(rest, digest_in(variant)))
            return true;
    }
    return false;
}

static struct entry *assemble(struct key url, uint64_t version, uint32_t era, struct str names,
                              struct str old_digests, struct str new_digest)
{
    struct buf text = {0};
    buf_add(&text, names);
    buf_add_char(&text, '\n');
    buf_add(&text, old_digests);
    buf_add(&text, new_digest);
    struct entry_facts facts = {.kind = ENTRY_VARIANTS, .version = version, .era = era};
    struct entry *entry =
        text.failed ? NULL : entry_new(url, &facts, buf_str(&text), (struct piece){0});
    buf_free(&text);
    return entry;
}

struct entry *variants_new(struct key url, struct str names, uint32_t era)
{
    return assemble(url, random_number(), era, names, STR(""), STR(""));
}

struct entry *variants_add(const struct entry *variants, struct key variant, size_t limit)
{
    size_t count = variants_count(variants);
    size_t dropped = count >= limit ? count - limit + 1 : 0;
    return assemble(
        variants->key, variants->facts.version, variants->facts.era, variants_names(variants),
        str_skip(digests_of(variants), dropped * VARIANT_DIGEST_SIZE), digest_in(variant));
}
