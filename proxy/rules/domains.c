#include "proxy/rules/domains.h"

#include <idn2.h>
#include <stdlib.h>

#include "base/address.h"
#include "base/hash.h"

enum {
    FIRST_SLOT_COUNT = 16,
    ENTRY_HEAD = offsetof(struct domain, name),
};

/* A name costs its length and 2 bytes in `entries`, and 8 to 16 bytes in `slots`. */
struct domains {
    struct buf entries; /* each a struct domain, cut off after its name */
    uint32_t *slots;    /* open addressing: an entry's offset plus one, or 0 */
    size_t slot_count, count;
    uint8_t scopes_by_length[DOMAIN_NAME_MAX + 1]; /* spares most searches their hashing */
};

_Static_assert((uint64_t)DOMAINS_MAX * sizeof(struct domain) < UINT32_MAX, "offsets fit in a slot");

static struct str name_of(const struct domain *domain)
{
    return (struct str){domain->name, domain->len};
}

/* Gives every spelling of a host the same name, so that none slips past a deny rule. */
static bool set_name(struct domain *domain, struct str host)
{
    struct address address;
    char ip[ADDRESS_TEXT_MAX];
    if (str_contains(host, ':')) {
        if (!address_parse(&address, host, 0))
            return false;
        host = str_of(address_format_ip(&address, ip));
    }
    while (host.len > 0 && host.ptr[host.len - 1] == '.')
        host.len--;
    if (host.len > DOMAIN_NAME_MAX)
        return false;
    for (size_t i = 0; i < host.len; i++)
        domain->name[i] = ascii_lower(host.ptr[i]);
    domain->len = (uint8_t)host.len;
    return true;
}

static const char *check_labels(struct str name)
{
    if (name.len == 0)
        return "the host name is missing";
    for (size_t i = 0; i < name.len; i++) {
        char c = name.ptr[i];
        if (c == '*')
            return "a * can only stand for the first labels, as in *.example.com";
        if (c == '.' && (i == 0 || name.ptr[i - 1] == '.'))
            return "a host name can't have two dots in a row";
        if (!(c >= 'a' && c <= 'z') && !(c >= '0' && c <= '9') && c != '-' && c != '_' && c != '.')
            return "a host name has only letters, digits, dots, - and _";
    }
    return NULL;
}

static bool is_ascii(struct str text)
{
    for (size_t i = 0; i < text.len; i++)
        if ((unsigned char)text.ptr[i] > 127)
            return false;
    return true;
}

static const char *set_ascii_name(struct domain *domain, struct str text)
{
    return set_name(domain, text) ? check_labels(name_of(domain)) : "the host name is too long";
}

/* As browsers do: by IDNA2008, or by the older rules for what that forbids, such as emoji. */
static const char *set_international_name(struct domain *domain, struct str text)
{
    char name[4 * DOMAIN_NAME_MAX], *ascii;
    if (!str_copy(name, sizeof name, text))
        return "the host name is too long";
    if (idn2_to_ascii_8z(name, &ascii, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL) != IDN2_OK &&
        idn2_to_ascii_8z(name, &ascii, IDN2_NFC_INPUT | IDN2_TRANSITIONAL) != IDN2_OK)
        return "it is not a valid international host name in UTF-8";
    const char *problem = set_ascii_name(domain, str_of(ascii));
    idn2_free(ascii);
    return problem;
}

const char *domain_parse(struct domain *domain, struct str text)
{
    domain->scope = DOMAIN_ITSELF;
    if (str_contains(text, '/'))
        return "expected a host alone, without a scheme, a path or a prefix length";
    if (str_starts_with(text, STR("[")) && str_ends_with(text, STR("]")) && str_contains(text, ':'))
        text = str_skip(str_take(text, text.len - 1), 1);
    if (str_contains(text, ':'))
        return set_name(domain, text) ? NULL : "expected a host alone, without a port";

    if (str_starts_with(text, STR("*."))) {
        domain->scope = DOMAIN_BELOW;
        text = str_skip(text, 2);
    } else if (str_starts_with(text, STR("."))) {
        domain->scope = DOMAIN_ITSELF | DOMAIN_BELOW;
        text = str_skip(text, 1);
    }
    return is_ascii(text) ? set_ascii_name(domain, text) : set_international_name(domain, text);
}

void domain_write(struct buf *out, const struct domain *domain)
{
    const char *wildcard = "";
    if (domain->scope & DOMAIN_BELOW)
        wildcard = domain->scope & DOMAIN_ITSELF ? "." : "*.";
    bool is_v6 = str_contains(name_of(domain), ':');
    buf_printf(out, is_v6 ? "%s[%.*s]" : "%s%.*s", wildcard, domain->len, domain->name);
}

bool domain_matches(const struct domain *domain, struct str host)
{
    struct domain asked;
    if (!set_name(&asked, host) || !str_ends_with(name_of(&asked), name_of(domain)))
        return false;
    if (asked.len == domain->len)
        return domain->scope & DOMAIN_ITSELF;
    return domain->scope & DOMAIN_BELOW && asked.name[asked.len - domain->len - 1] == '.';
}

static uint8_t *entry_at(const struct domains *domains, size_t offset)
{
    return (uint8_t *)domains->entries.ptr + offset;
}

static struct str entry_name(const uint8_t *entry)
{
    return (struct str){(const char *)entry + ENTRY_HEAD, entry[offsetof(struct domain, len)]};
}

/* The slot that holds the name, or the free one where it belongs. */
static uint32_t *find_slot(const struct domains *domains, struct str name)
{
    for (uint64_t i = hash_text(name);; i++) {
        uint32_t *slot = &domains->slots[i & (domains->slot_count - 1)];
        if (*slot == 0 || str_equal(entry_name(entry_at(domains, *slot - 1)), name))
            return slot;
    }
}

static bool holds(const struct domains *domains, struct str name, enum domain_scope scope)
{
    if (!(domains->scopes_by_length[name.len] & scope))
        return false;
    uint32_t slot = *find_slot(domains, name);
    return slot != 0 && *entry_at(domains, slot - 1) & scope;
}

bool domains_match(const struct domains *domains, struct str host)
{
    struct domain asked;
    if (!domains || !set_name(&asked, host))
        return false;
    struct str name = name_of(&asked);
    if (holds(domains, name, DOMAIN_ITSELF))
        return true;
    for (size_t i = 0; i < name.len; i++) {
        if (name.ptr[i] == '.' && holds(domains, str_skip(name, i + 1), DOMAIN_BELOW))
            return true;
    }
    return false;
}

static bool grow(struct domains *domains)
{
    size_t slot_count = domains->slot_count ? domains->slot_count * 2 : FIRST_SLOT_COUNT;
    uint32_t *slots = calloc(slot_count, sizeof *slots);
    if (!slots)
        return false;
    free(domains->slots);
    domains->slots = slots;
    domains->slot_count = slot_count;
    for (size_t offset = 0; offset < domains->entries.len;) {
        struct str name = entry_name(entry_at(domains, offset));
        *find_slot(domains, name) = (uint32_t)offset + 1;
        offset += ENTRY_HEAD + name.len;
    }
    return true;
}

const char *domains_add(struct domains **domains, const struct domain *domain)
{
    if (!*domains)
        *domains = calloc(1, sizeof **domains);
    struct domains *set = *domains;
    if (!set || (set->count >= set->slot_count / 2 && !grow(set)))
        return "out of memory";

    uint32_t *slot = find_slot(set, name_of(domain));
    if (*slot == 0) {
        if (set->count == DOMAINS_MAX)
            return "a list holds at most ten million names";
        size_t offset = set->entries.len;
        buf_add(&set->entries, (struct str){(const char *)domain, ENTRY_HEAD + domain->len});
        if (set->entries.failed)
            return "out of memory";
        *slot = (uint32_t)offset + 1;
        set->count++;
    }
    *entry_at(set, *slot - 1) |= domain->scope;
    set->scopes_by_length[domain->len] |= domain->scope;
    return NULL;
}

void domains_cover_subdomains(struct domains *domains)
{
    for (size_t offset = 0; domains && offset < domains->entries.len;) {
        uint8_t *entry = entry_at(domains, offset);
        *entry |= DOMAIN_BELOW;
        domains->scopes_by_length[entry_name(entry).len] |= DOMAIN_BELOW;
        offset += ENTRY_HEAD + entry_name(entry).len;
    }
}

bool domains_next(const struct domains *domains, size_t *cursor, struct domain *domain)
{
    if (!domains || *cursor >= domains->entries.len)
        return false;
    const uint8_t *entry = entry_at(domains, *cursor);
    size_t size = ENTRY_HEAD + entry_name(entry).len;
    memcpy(domain, entry, size);
    *cursor += size;
    return true;
}

bool domains_first_name(const struct domains *domains, struct domain *domain)
{
    for (size_t cursor = 0; domains_next(domains, &cursor, domain);) {
        if (domain->scope & DOMAIN_ITSELF)
            return true;
    }
    return false;
}

void domains_free(struct domains *domains)
{
    if (!domains)
        return;
    buf_free(&domains->entries);
    free(domains->slots);
    free(domains);
}
