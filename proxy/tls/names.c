#include "proxy/tls/names.h"

#include <openssl/err.h>

#include "base/address.h"

static GENERAL_NAME *name_new(int type, struct str bytes)
{
    GENERAL_NAME *name = GENERAL_NAME_new();
    ASN1_STRING *value =
        ASN1_STRING_type_new(type == GEN_DNS ? V_ASN1_IA5STRING : V_ASN1_OCTET_STRING);
    if (name && value && ASN1_STRING_set(value, bytes.ptr, (int)bytes.len)) {
        GENERAL_NAME_set0_value(name, type, value);
        return name;
    }
    ASN1_STRING_free(value);
    GENERAL_NAME_free(name);
    return NULL;
}

static struct str bytes_of(const struct address *ip)
{
    if (ip->any.sa_family == AF_INET)
        return (struct str){(const char *)&ip->v4.sin_addr, sizeof ip->v4.sin_addr};
    return (struct str){(const char *)&ip->v6.sin6_addr, sizeof ip->v6.sin6_addr};
}

bool names_add_host(X509 *certificate, struct str host)
{
    struct address ip;
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    GENERAL_NAME *name =
        address_parse(&ip, host, 0) ? name_new(GEN_IPADD, bytes_of(&ip)) : name_new(GEN_DNS, host);
    bool is_added = names && name && sk_GENERAL_NAME_push(names, name) > 0 &&
                    X509_add1_ext_i2d(certificate, NID_subject_alt_name, names, false, 0) == 1;
    sk_GENERAL_NAME_free(names);
    GENERAL_NAME_free(name);
    return is_added;
}

static bool add_subtree(STACK_OF(GENERAL_SUBTREE) * *subtrees, int type, struct str bytes)
{
    GENERAL_SUBTREE *subtree = GENERAL_SUBTREE_new();
    if (!subtree)
        return false;
    GENERAL_NAME_free(subtree->base);
    subtree->base = name_new(type, bytes);
    if (!*subtrees)
        *subtrees = sk_GENERAL_SUBTREE_new_null();
    if (subtree->base && *subtrees && sk_GENERAL_SUBTREE_push(*subtrees, subtree) > 0)
        return true;
    GENERAL_SUBTREE_free(subtree);
    return false;
}

static bool permit_address(NAME_CONSTRAINTS *constraints, struct str ip)
{
    char with_mask[2 * sizeof(struct in6_addr)];
    memset(with_mask, 0xff, sizeof with_mask);
    memcpy(with_mask, ip.ptr, ip.len);
    return add_subtree(&constraints->permittedSubtrees, GEN_IPADD,
                       (struct str){with_mask, 2 * ip.len});
}

static bool exclude_all_addresses(NAME_CONSTRAINTS *constraints)
{
    static const char zeros[2 * sizeof(struct in6_addr)];
    return add_subtree(&constraints->excludedSubtrees, GEN_IPADD,
                       (struct str){zeros, 2 * sizeof(struct in_addr)}) &&
           add_subtree(&constraints->excludedSubtrees, GEN_IPADD,
                       (struct str){zeros, sizeof zeros});
}

/* A kind of name that is not mentioned would be permitted without limit. */
NAME_CONSTRAINTS *names_constrain_to(const struct domains *hosts)
{
    NAME_CONSTRAINTS *constraints = NAME_CONSTRAINTS_new();
    bool ok = constraints != NULL, has_name = false, has_address = false;
    struct domain domain;
    for (size_t cursor = 0; ok && domains_next(hosts, &cursor, &domain);) {
        struct str host = {domain.name, domain.len};
        struct address ip;
        bool is_address = address_parse(&ip, host, 0);
        ok = is_address ? permit_address(constraints, bytes_of(&ip))
                        : add_subtree(&constraints->permittedSubtrees, GEN_DNS, host);
        has_address |= is_address;
        has_name |= !is_address;
    }
    if (ok && (has_address || exclude_all_addresses(constraints)) &&
        (has_name || add_subtree(&constraints->permittedSubtrees, GEN_DNS, STR("invalid"))))
        return constraints;
    NAME_CONSTRAINTS_free(constraints);
    return NULL;
}

size_t names_constraints_size(const NAME_CONSTRAINTS *constraints)
{
    int size =
        ASN1_item_i2d((const ASN1_VALUE *)constraints, NULL, ASN1_ITEM_rptr(NAME_CONSTRAINTS));
    return size > 0 ? (size_t)size : 0;
}

static bool is_permitted(STACK_OF(X509) * chain, struct str host)
{
    X509 *sample = X509_new();
    bool permits = sample && names_add_host(sample, host);
    if (permits)
        X509_check_purpose(sample, -1, 0); /* makes OpenSSL read the extension */
    for (int i = 0; permits && i < sk_X509_num(chain); i++) {
        NAME_CONSTRAINTS *constraints =
            X509_get_ext_d2i(sk_X509_value(chain, i), NID_name_constraints, NULL, NULL);
        permits = !constraints || NAME_CONSTRAINTS_check(sample, constraints) == X509_V_OK;
        NAME_CONSTRAINTS_free(constraints);
    }
    X509_free(sample);
    ERR_clear_error();
    return permits;
}

bool names_are_permitted(STACK_OF(X509) * chain, const struct domain *listed)
{
    char wildcard[2 + DOMAIN_NAME_MAX] = "*.";
    memcpy(wildcard + 2, listed->name, listed->len);
    struct str below = {wildcard, 2 + (size_t)listed->len};
    return is_permitted(chain, listed->scope & DOMAIN_ITSELF ? str_skip(below, 2) : below);
}
